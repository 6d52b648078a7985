"""The job scripts as text: of these queue systems, only SLURM runs in the tests."""

import copy
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import dask.config
import dask_jobqueue
import pytest
import yaml

from deploy import submit

DEPLOY = Path(submit.__file__).parent
JOB = ["--cores", "16", "--memory", "64GiB", "--minutes", "100", "--queue", "long", "--account", "grid"]
DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=16", "#SBATCH --mem=64G", "#SBATCH -t 01:40:00", "#SBATCH -A grid"],
    "pbs": ["#PBS -l select=1:ncpus=16:mem=64GB", "#PBS -l walltime=01:40:00", "#PBS -q long", "#PBS -A grid"],
    "sge": ["#$ -pe smp 16", "#$ -l m_mem_free=4096M", "#$ -l h_rt=01:40:00", "#$ -q long", "#$ -P grid"],
    "lsf": ["#BSUB -n 16", "#BSUB -M 68720", "#BSUB -W 01:40", "#BSUB -q long", '#BSUB -P "grid"'],
}  # fmt: skip


def job_script(system, folder, job=(*JOB, "--memory-resource", "m_mem_free"), **users_settings):
    options = submit.parse(["--system", system, *job, "--logs", str(folder), "--print-job-script"])
    kind = getattr(dask_jobqueue, submit.CLUSTERS[system]).job_cls
    with patch.dict(dask.config.config, copy.deepcopy(dask.config.config), clear=True):
        dask.config.set({f"jobqueue.{system}.{name}": value for name, value in users_settings.items()})
        submit.configure(options)
        return kind("tcp://127.0.0.1:1", name="0", **submit.job_settings(options)).job_script()


@pytest.mark.parametrize("system", DIRECTIVES)
def test_a_job_has_the_settings_of_the_users_own_configuration(system, tmp_path):
    settings = {"job_script_prologue": ["module load site"], "job_extra_directives": ["--site-only"], "cores": 12}
    settings |= {"resource_spec": "site_memory=1G"} if system in ("pbs", "sge") else {}
    script = job_script(system, tmp_path, job=(), name="mine", worker_extra_args=["--preload", "site"], **settings)
    for words in "module load site", "--site-only", "--nthreads 12", "--preload site", "mine":
        assert words in script
    assert ("-l site_memory=1G" in script) == ("resource_spec" in settings)
    assert "m_mem_free" not in script


@pytest.mark.parametrize("system", DIRECTIVES)
def test_a_job_asks_for_its_resources_and_configures_its_worker(system, tmp_path):
    script = job_script(system, tmp_path)
    assert set(DIRECTIVES[system]) <= set(script.splitlines())
    assert f"export DASK_CONFIG={DEPLOY.resolve() / 'dask.yaml'}" in script
    assert "export NUMBA_CACHE_DIR=/" in script
    for words in ("--nthreads 16", "--lifetime 5400s --lifetime-stagger 300s", "--host 127.0.0.1"):
        assert words in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_the_dashboard_stays_on_loopback_when_the_workers_use_a_network():
    settings = submit.network_settings(submit.parse(["--interface", "ib0", "--", "plant.smps"]))
    assert settings == {"interface": "ib0", "scheduler_options": {"dashboard_address": "127.0.0.1:0"}}


def test_dask_knows_every_setting_of_the_configuration():
    import distributed  # noqa: F401 (it declares its settings)

    def names(settings, prefix=""):
        for name, value in settings.items():
            yield from names(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]

    unknown = object()
    known = dask.config.merge(*dask.config.defaults)
    settings = list(names(yaml.safe_load((DEPLOY / "dask.yaml").read_text())))
    assert [name for name in settings if dask.config.get(name, unknown, known) is unknown] == []


def test_a_missing_queue_system_is_a_clear_error(tmp_path):
    done = subprocess.run(
        [sys.executable, DEPLOY / "submit.py", "--system", "pbs", "--", "plant.smps"],
        cwd=tmp_path,
        env={**os.environ, "PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "cannot submit a job" in done.stderr and "qsub" in done.stderr


def test_the_batch_script_refuses_a_command_that_could_not_resume():
    done = subprocess.run(["bash", DEPLOY / "requeue.sbatch", "true"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "needs --checkpoint" in done.stderr
