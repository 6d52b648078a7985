"""Run a job in a fresh process, with a time limit, and watch its memory."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from benchmarks.runs import Run

# A job yields Run("running") as its clock starts and the outcome as it stops. It may amend that afterwards.
Job = Callable[..., Iterator[Run]]

# Seldom enough to take no noticeable time from the job's cores.
POLL_SECONDS = 0.1
# For the work off the clock: loading, compiling kernels, checking the answer.
UNTIMED_SECONDS = 600.0


def run_isolated(job: Job, *arguments: Any, limit: float) -> Run:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(sender, job, arguments))
    child.start()
    sender.close()
    process = psutil.Process(child.pid)
    try:
        return _watch(receiver, process, limit)
    finally:
        for member in _family(process):
            with suppress(psutil.NoSuchProcess):
                member.kill()
        child.join()


def _watch(receiver: Connection, process: psutil.Process, limit: float) -> Run:
    run, peak, deadline = Run(), 0, time.monotonic() + UNTIMED_SECONDS
    with suppress(EOFError):
        while time.monotonic() < deadline:
            if receiver.poll(min(POLL_SECONDS, max(deadline - time.monotonic(), 0))):
                run = receiver.recv()
                deadline = time.monotonic() + (limit if run.status == "running" else UNTIMED_SECONDS)
            elif run.status == "running":
                peak = max(peak, _resident_bytes(process))
        if run.status == "running":
            run.status, run.seconds = "stopped", limit
    if run.status in ("starting", "running"):
        run.status = "failed"  # its traceback is on stderr
    run.peak_bytes = max(run.peak_bytes, peak)
    return run


def _work(sender: Connection, job: Job, arguments: tuple[Any, ...]) -> None:
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # solvers' banners stay out of the tables
    for run in job(*arguments):
        run.peak_bytes = run.peak_bytes or own_peak_bytes()
        sender.send(run)


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def _resident_bytes(process: psutil.Process) -> int:
    total = 0
    for member in _family(process):
        with suppress(psutil.NoSuchProcess):
            total += member.memory_info().rss
    return total


def own_peak_bytes() -> int:
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
