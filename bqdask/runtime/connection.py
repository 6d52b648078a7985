"""From whatever names a cluster to a Client on it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, performance_report

from bqdask.errors import ClusterError, InputError
from bqdask.runtime.processes import local_cluster
from bqdask.runtime.settings import BATCHING, report_path
from bqdask.support.extras import require
from bqdask.support.files import atomic_path, check_writable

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
    if (report := report_path()) is not None:
        require("bokeh", "dashboard")
        check_writable(report)
    with ExitStack() as stack:
        if scheduler == "processes":
            client = stack.enter_context(_new_client(stack.enter_context(local_cluster(processes))))
        else:
            client = stack.enter_context(_new_client(scheduler))
            _log.info(f"Dashboard: {client.dashboard_link}")
        client.scheduler_comm.interval = BATCHING  # type: ignore[union-attr]
        if report is not None:
            stack.enter_context(_reported(client, report))
        yield client


@contextmanager
def _reported(client: Client, path: str) -> Iterator[None]:
    """A report that cannot be saved does not cost the user the result."""
    report = performance_report(mode="inline")  # which opens without a network
    with client.as_current():
        report.__enter__()
    yield
    if client.status != "running":
        _log.warning(f"{path} was not saved: the scheduler is gone.")
        return
    try:
        with atomic_path(path) as temporary, client.as_current():
            report.filename = str(temporary)
            report.__exit__(None, None, None)
    except InputError as error:
        _log.warning(f"The performance report was not saved: {error}")


def _new_client(scheduler: Any) -> Client:
    try:
        return Client(scheduler, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{scheduler!r} is not the address of a scheduler: {error}") from None
    except (OSError, RuntimeError, TypeError) as error:
        raise ClusterError(f"cannot connect to the scheduler {scheduler}: {error}") from None
