"""Where the user asked for the work to be done."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from typing import Any

from dask.system import CPU_COUNT

from bqdask.bq.tasks import Runner
from bqdask.errors import InputError
from bqdask.plan.plan import Plan
from bqdask.runtime.local import LocalRunner

# A partition needs this much work in an iteration, about a millisecond's, to be worth a task on another thread.
SMALLEST_PARTITION = 4e6


class Backend(ExitStack):
    """A scheduler, and whatever was started for it."""

    def __init__(self, scheduler: Any, workers: int | None, partitions: int | None) -> None:
        super().__init__()
        self._partitions, self._threads, self.client = partitions, workers or CPU_COUNT, None
        if scheduler is None:
            scheduler = _current_client() or "threads"
        if scheduler == "sync":
            self._threads = 1
        elif scheduler != "threads":
            self.client = self._connect(scheduler)

    def partitions(self, work: float) -> int:
        if self._partitions:
            return self._partitions
        if self.client:
            return sum(self.client.nthreads().values()) or self._threads
        return max(1, min(self._threads, int(work / SMALLEST_PARTITION)))

    def runner(self, plan: Plan) -> Runner:
        if self.client is None:
            return LocalRunner(plan, self._threads)
        from bqdask.runtime.cluster import ClusterRunner

        return ClusterRunner(plan, self.client)

    def _connect(self, scheduler: Any) -> Any:
        from distributed import Client, LocalCluster

        if isinstance(scheduler, Client):
            return scheduler
        if scheduler == "processes":
            cluster = LocalCluster(
                n_workers=self._threads, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
            scheduler = self.enter_context(cluster)
        elif not (isinstance(scheduler, str) and ":" in scheduler):
            raise InputError(
                f"the scheduler is 'sync', 'threads', 'processes', an address or a Client, not {scheduler!r}"
            )
        return self.enter_context(Client(scheduler, set_as_default=False))


def _current_client() -> Any:
    """There can be none unless someone has imported `distributed`, which is slow to import."""
    try:
        return sys.modules["distributed"].Client.current()
    except (KeyError, ValueError):
        return None
