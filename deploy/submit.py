"""Solve an SMPS problem on workers that run as jobs of a batch queue.

    python deploy/submit.py --interface ib0 --jobs 8 --cores 16 --memory 64GB -- plant.smps --checkpoint saved

What follows `--` goes to `bqdask solve`. The scheduler and the client run here. A job that ends is replaced.
"""

from __future__ import annotations

import _thread
import argparse
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import dask.config
import yaml
from dask.utils import parse_bytes

from bqdask import cli
from bqdask.cli import console, values
from bqdask.support.extras import require

if __package__:
    from deploy.replacing import Replacer, submit_jobs
else:  # run as a script
    from replacing import Replacer, submit_jobs  # type: ignore[no-redef]

CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
LOOPBACK = "127.0.0.1"
LISTS = "job-script-prologue", "job-extra-directives", "worker-extra-args"
# Workers hand over their data and leave between these shares of the wall time, so not all at once.
EARLIEST_LEAVE, LATEST_LEAVE = 0.85, 0.95


def main(arguments: list[str]) -> int:
    options = parse(arguments)
    try:
        kind = getattr(require("dask_jobqueue", "hpc"), CLUSTERS[options.system])
        configure(options)
        cluster = kind(**job_settings(options), **network_settings(options))
    except (ImportError, OSError, RuntimeError, ValueError, yaml.YAMLError) as error:
        console.print_error(str(error))
        return console.Exit.BAD_INPUT
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the jobs are cancelled
    with cluster:
        if options.print_job_script:
            print(cluster.job_script())
            return console.Exit.SUCCESS
        if not options.interface:
            print("Listening on loopback only: workers on other hosts need --interface.", file=sys.stderr)
        for _ in range(options.jobs):
            cluster.worker_spec.update(cluster.new_worker_spec())
        try:
            cluster.sync(submit_jobs, cluster, [])
        except (OSError, RuntimeError) as error:
            console.print_error(f"cannot submit a job: {error}")
            return console.Exit.BAD_INPUT
        where = ["--scheduler", cluster.scheduler_address, "--workers", str(options.jobs * options.cores)]
        with Replacer(cluster, options.system, report):
            return cli.main(["solve", *where, *options.solve])


def report(message: str, is_fatal: bool) -> None:
    console.print_error(message)
    if is_fatal:
        _thread.interrupt_main(signal.SIGTERM)


def configure(options: argparse.Namespace) -> None:
    """The user's own settings of Dask stay. Our file fills in the others, and adds to the lists."""
    settings = yaml.safe_load(options.config.read_text())
    section = f"jobqueue.{options.system}"
    lists = {
        f"{section}.{name}": [
            *(dask.config.get(f"{section}.{name}") or ()),
            *dask.config.get(f"{section}.{name}", (), settings),
        ]
        for name in LISTS
    }
    dask.config.update(dask.config.config, settings, "new-defaults", dask.config.merge(*dask.config.defaults))
    dask.config.set(lists)
    options.cores = options.cores or dask.config.get(f"{section}.cores") or 8
    options.memory = options.memory or dask.config.get(f"{section}.memory") or "16GB"


def job_settings(options: argparse.Namespace) -> dict[str, Any]:
    seconds, (hours, minutes) = 60 * options.minutes, divmod(options.minutes, 60)
    lifetime, stagger = (LATEST_LEAVE + EARLIEST_LEAVE) / 2, (LATEST_LEAVE - EARLIEST_LEAVE) / 2
    settings = {
        "cores": options.cores,
        "processes": 1,  # the kernels release the GIL, and threads share their messages
        "memory": options.memory,
        "walltime": f"{hours:02}:{minutes:02}" + ("" if options.system == "lsf" else ":00"),
        "queue": options.queue,
        "account" if options.system in ("slurm", "pbs") else "project": options.account,
        "log_directory": str(options.logs.resolve()),
        "job_script_prologue": [
            *dask.config.get(f"jobqueue.{options.system}.job-script-prologue"),
            f"export DASK_CONFIG={shlex.quote(str(options.config.resolve()))}",
        ],
        "worker_extra_args": [
            *dask.config.get(f"jobqueue.{options.system}.worker-extra-args"),
            *("--lifetime", f"{lifetime * seconds:.0f}s", "--lifetime-stagger", f"{stagger * seconds:.0f}s"),
            *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
            *(() if options.interface else ("--host", LOOPBACK)),
        ],
    }
    if options.numba_cache:
        folder = Path(options.numba_cache).expanduser().resolve()
        settings["job_script_prologue"].append(f"export NUMBA_CACHE_DIR={shlex.quote(str(folder))}")
    if options.system == "sge":  # which is not told of cores and memory otherwise
        if options.memory_resource:
            memory = f"{options.memory_resource}={parse_bytes(options.memory) // options.cores >> 20}M"
            settings["resource_spec"] = ",".join(filter(None, [dask.config.get("jobqueue.sge.resource-spec"), memory]))
        settings["job_extra_directives"] = [
            f"-pe {options.parallel_environment} {options.cores}",
            *dask.config.get("jobqueue.sge.job-extra-directives"),
        ]
    return settings


def network_settings(options: argparse.Namespace) -> dict[str, Any]:
    scheduler = {"dashboard_address": options.dashboard}
    if options.interface:
        return {"interface": options.interface, "scheduler_options": scheduler}
    return {"interface": "", "scheduler_options": {**scheduler, "host": LOOPBACK}}


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--system", choices=CLUSTERS, default="slurm", help="the queue system (default: slurm)")
    add("--jobs", type=values.count, default=2, help="how many to keep in the queue (default: 2)")
    add("--cores", type=values.count, help="of each job (default: as in jobqueue.yaml, or 8)")
    add("--memory", help="of each job (default: as in jobqueue.yaml, or 16GB)")
    add("--minutes", type=values.count, default=60, help="the wall time of each job (default: 60)")
    add("--queue", help="the queue, or in SLURM the partition")
    add("--account", help="the account or project to charge")
    add("--parallel-environment", default="smp", help="SGE's name for cores on one host (default: smp)")
    add("--memory-resource", metavar="NAME", help="SGE's name at your site for a core's memory, such as m_mem_free")
    add("--interface", help="the network to use, such as ib0 (default: loopback only)")
    add("--dashboard", default=f"{LOOPBACK}:0", metavar="HOST:PORT", help="(default: loopback, any free port)")
    add("--logs", type=Path, default=Path("bqdask-logs"), help="for the jobs' output (default: bqdask-logs)")
    add(
        "--numba-cache",
        default="~/.cache/bqdask/numba",
        help="a folder on a shared disk for the compiled kernels, or '' for numba's own (default: %(default)s)",
    )
    add("--config", type=Path, default=Path(__file__).with_name("dask.yaml"), help="Dask's settings")
    add("--print-job-script", action="store_true", help="show what would be submitted, and stop")
    add("solve", nargs="*", metavar="-- INPUT", help="the input and flags of `bqdask solve`")
    options = parser.parse_args(arguments)
    if not (options.solve or options.print_job_script):
        parser.error("name the problem after --")
    return options


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
