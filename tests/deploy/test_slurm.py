"""Solves through a real SLURM."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import bqdask
from tests import instances
from tests.deploy.slurm import cancel_all_jobs, command, jobs, needs_slurm, running_slurm
from tests.runtime.clusters import PATIENCE, at, eventually

pytestmark = [needs_slurm, instances.needs_instances]

DEPLOY = Path(__file__).parents[2] / "deploy"
PROBLEM = "pltexpA3_6"


@pytest.fixture(scope="module")
def daemons():
    with tempfile.TemporaryDirectory() as folder, running_slurm(Path(folder)):  # a socket's path must be short
        yield


@pytest.fixture
def slurm(daemons):
    yield
    cancel_all_jobs()


def error(objective):
    return instances.error(objective, instances.manifest()[PROBLEM]["objective"])


def test_the_submission_script_solves_to_the_reference_and_cancels_its_jobs(slurm, tmp_path):
    job = ["--jobs", "2", "--cores", "1", "--memory", "4GB", "--numba-cache", ""]
    done = subprocess.run(
        [sys.executable, DEPLOY / "submit.py", *job, "--", *instances.files(PROBLEM), "--json"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    assert error(json.loads(done.stdout)["objective"]) <= 1e-6
    assert "Dashboard: http://127.0.0.1:" in done.stderr
    assert not jobs("--states=PENDING,RUNNING")


@pytest.mark.parametrize("failures", [2, 99])
def test_a_job_that_ends_before_its_worker_connects_is_replaced_a_few_times(failures, slurm, tmp_path):
    count = tmp_path / "starts"
    prologue = [f"echo >> {count}", f"[ $(wc -l < {count}) -gt {failures} ] || {{ echo no such module >&2; exit 1; }}"]
    job = ["--jobs", "1", "--cores", "1", "--memory", "4GB", "--numba-cache", ""]
    done = subprocess.run(
        [sys.executable, DEPLOY / "submit.py", *job, "--", *instances.files(PROBLEM), "--json"],
        cwd=tmp_path,
        env={**os.environ, "DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE": repr(prologue)},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (done.returncode, len(count.read_text())) == ((0, 3) if failures == 2 else (1, 4)), done.stderr
    if done.returncode:
        logs = Path(re.search(r"See its log, (\S+)", done.stderr)[1])
        assert any("no such module" in log.read_text() for log in logs.parent.glob(logs.name))


def test_a_solve_outlives_a_job_that_is_cancelled(slurm, tmp_path, caplog):
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    def cancel_a_job():
        command("scancel", jobs("--states=RUNNING")[0])
        eventually(lambda: len(client.nthreads()) == 1)

    with (
        SLURMCluster(
            n_workers=2,
            cores=1,
            memory="4GB",
            nanny=False,
            silence_logs=False,
            log_directory=str(tmp_path),
            local_directory=str(tmp_path),
            worker_extra_args=["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=PATIENCE)
        result = bqdask.solve(instances.read(PROBLEM), scheduler=client, callback=at(7, cancel_a_job))
    assert result.status == "optimal"
    assert error(result.objective) <= 1e-6
    assert len({span.worker for span in result.timeline}) == 2
    assert "left the cluster" in caplog.text


def test_the_batch_script_saves_requeues_and_resumes(slurm, tmp_path):
    log, output = tmp_path / "log", tmp_path / "solution.json"
    log.touch()
    # On processes this problem takes seconds, so the warning comes in mid-solve.
    solve = [sys.executable, "-m", "bqdask", "solve", *instances.files(PROBLEM), "--scheduler", "processes"]
    solve += ["--workers", "1", "--checkpoint", tmp_path / "saved", "--output", output]
    job = command("sbatch", "--parsable", f"--output={log}", DEPLOY / "requeue.sbatch", *solve)
    eventually((tmp_path / "saved" / "iterate.bqdask").exists)
    command("scancel", "--batch", "--signal=USR1", job)  # as SLURM does before the limit
    eventually(lambda: jobs("--states=PENDING") == [job])
    assert "interrupted" in log.read_text()

    command("scontrol", "update", f"JobId={job}", "StartTime=now+2")  # and not in two minutes
    eventually(lambda: not jobs())
    assert "Resuming from iteration" in log.read_text()
    solution = bqdask.read_solution(output)
    assert solution.status == "optimal"
    assert error(solution.objective) <= 1e-6
