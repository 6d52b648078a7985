"""Keeping jobs in a batch queue. dask-jobqueue never learns of one that ends before its worker connects."""

from __future__ import annotations

import re
import subprocess
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any

from distributed.core import Status

# Each prints the ids of the jobs that wait or run, first on their lines.
LISTING = {
    "slurm": ["squeue", "--me", "--noheader", "--format=%i"],
    "pbs": ["qselect", "-s", "QRHWT"],
    "sge": ["qstat"],
    "lsf": ["bjobs", "-noheader", "-o", "jobid"],
}
# A job is replaced this many times in a row, if its worker never connects.
MOST_REPLACEMENTS = 3
# Seconds between two looks. They grow while nothing happens, to spare the queue.
SOONEST_LOOK, LATEST_LOOK = 2.0, 30.0


async def submit_jobs(cluster: Any, ended: list[str]) -> None:
    """One for each name in the cluster's specification. `cluster.scale` would only log the queue's refusal."""
    for name in ended:
        if job := cluster.workers.pop(name, None):
            await job.close()
    try:
        await cluster
    except (OSError, RuntimeError):
        for job in cluster.workers.values():
            job.status = Status.failed  # or closing the cluster fails too
        raise


class Replacer(threading.Thread):
    """`report` gets each message, and whether no job is left."""

    def __init__(self, cluster: Any, system: str, report: Callable[[str, bool], None]) -> None:
        super().__init__(name="bqdask job replacer", daemon=True)
        self._cluster, self._system, self._report = cluster, system, report
        self._failures: Counter[str] = Counter()
        self._connected: set[str] = set()  # jobs' ids
        self._is_over = threading.Event()

    def __enter__(self) -> None:
        self.start()

    def __exit__(self, *exception: object) -> None:
        self._is_over.set()
        self.join()

    def run(self) -> None:
        pause = SOONEST_LOOK
        while not self._is_over.wait(pause):
            ended = self._ended()
            pause = SOONEST_LOOK if ended else min(1.5 * pause, LATEST_LOOK)
            if ended:
                self._replace(ended)

    def _ended(self) -> dict[str, str | None]:
        """By name, each job's id, if the cluster still knows it."""
        cluster = self._cluster
        working = {worker.name for worker in list(cluster.scheduler.workers.values())}
        jobs = {name: getattr(cluster.workers.get(name), "job_id", None) for name in list(cluster.worker_spec)}
        self._connected.update(job for name, job in jobs.items() if job and name in working)
        if not (absent := {name: job for name, job in jobs.items() if name not in working}):
            return {}
        try:
            listing = subprocess.run(LISTING[self._system], capture_output=True, text=True, timeout=60, check=True)
        except (OSError, subprocess.SubprocessError):  # a queue that does not answer says nothing of its jobs
            return {name: job for name, job in absent.items() if job is None}
        alive = set(re.findall(r"^\s*(\d+)", listing.stdout, re.MULTILINE))
        return {name: job for name, job in absent.items() if job not in alive}

    def _replace(self, ended: dict[str, str | None]) -> None:
        cluster = self._cluster
        for name, job in ended.items():
            self._failures[name] = 0 if job is None or job in self._connected else self._failures[name] + 1
            if self._failures[name] > MOST_REPLACEMENTS:
                folder = cluster.worker_spec.pop(name)["options"]["log_directory"]
                fault = f"job {job} ended before its worker connected, as did the {MOST_REPLACEMENTS} before it"
                self._report(f"{fault}. See its log, {folder}/*{job}*", not cluster.worker_spec)
        try:
            cluster.sync(submit_jobs, cluster, list(ended))
        except (OSError, RuntimeError) as error:
            self._report(f"cannot replace a job: {error}", False)
