"""From whatever names a cluster to a Client on it."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, performance_report

from bqdask.errors import ClusterError, InputError
from bqdask.files import atomic_path
from bqdask.runtime.processes import local_cluster

_log = logging.getLogger("bqdask")


@contextmanager
def connected(scheduler: Any, processes: int) -> Iterator[Client]:
    """Closes what it opened, and nothing of the user's."""
    if getattr(scheduler, "asynchronous", False):
        raise InputError("the scheduler is asynchronous, but a solve blocks: pass its address, in a thread")
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise ClusterError(f"the Client is {scheduler.status}")
        yield scheduler
        return
    with ExitStack() as stack:
        if scheduler == "processes":
            scheduler = stack.enter_context(local_cluster(processes))
        client = stack.enter_context(_new_client(scheduler))
        if "dashboard" in client.scheduler_info()["services"]:
            _log.info(f"Dashboard: {client.dashboard_link}")
        yield client


def expected_threads(client: Client) -> int:
    """Of the workers that are there, or of those that the cluster has asked its queue for."""
    jobs = getattr(client.cluster, "worker_spec", {}).values()
    asked = sum(job["options"].get("cores") or job["options"].get("nthreads") or 1 for job in jobs)
    return max(asked, sum(client.nthreads().values()))


@contextmanager
def reported(client: Client, path: str | os.PathLike[str]) -> Iterator[None]:
    """Save Dask's performance report of a block."""
    report = performance_report()
    with client.as_current():
        report.__enter__()
    yield
    with atomic_path(path) as temporary, client.as_current():
        report.filename = str(temporary)
        report.__exit__(None, None, None)


def _new_client(scheduler: Any) -> Client:
    try:
        return Client(scheduler, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{scheduler!r} is not the address of a scheduler: {error}") from None
    except (OSError, RuntimeError, TypeError) as error:
        raise ClusterError(f"cannot connect to the scheduler {scheduler}: {error}") from None
