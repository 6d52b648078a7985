"""A cluster on this machine."""

import logging
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

import dask.config
from distributed import LocalCluster, SchedulerPlugin

from bqdask.runtime.quiet import silenced
from bqdask.runtime.settings import BATCHING, LEAN, LOOPBACK, dashboard_address
from bqdask.runtime.supervisor import Supervisor
from bqdask.support.extras import require

# Dask's configuration is shared by all threads, and overlapping changes would restore each other's.
_configuring = threading.Lock()

_log = logging.getLogger("bqdask")


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    """Returns while the workers are still starting."""
    address = dashboard_address()
    if address:
        require("bokeh", "dashboard")
    # A dashboard takes a second to start, which is wasted if nobody learns its address.
    has_dashboard = find_spec("bokeh") is not None and bool(address or _log.isEnabledFor(logging.INFO))
    with (
        silenced() as quiet_threads,
        tempfile.TemporaryDirectory(prefix="bqdask-", ignore_cleanup_errors=True) as folder,
        ExitStack() as stack,
    ):
        supervisors = [stack.enter_context(Supervisor(folder)) for _ in range(workers)]
        with _configuring, dask.config.set(LEAN):
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=address or f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": has_dashboard, "plugins": [_Prompt()]},
                silence_logs=False,
            )
        with cluster, stack:
            quiet_threads.add(cluster.sync(_loop_thread))
            for supervisor in supervisors:
                supervisor.connect(cluster.scheduler_address)
            if has_dashboard:
                _log.info(f"Dashboard: {cluster.dashboard_link}")
            yield cluster


async def _loop_thread() -> threading.Thread:
    return threading.current_thread()


class _Prompt(SchedulerPlugin):
    def add_worker(self, scheduler: Any, worker: str) -> None:
        for stream in (scheduler.stream_comms[worker], *scheduler.client_comms.values()):
            stream.interval = BATCHING
