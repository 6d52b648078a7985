"""A cluster on this machine.

Its workers are plain subprocesses. Dask's own would import the user's script again, and so need it to be
guarded by `if __name__ == "__main__"`.
"""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import dask.config
from distributed import LocalCluster, SchedulerPlugin

from bqdask.extras import require
from bqdask.runtime.settings import BATCHING, LEAN, LOOPBACK, dashboard_address

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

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
        _silenced(),
        tempfile.TemporaryDirectory(prefix="bqdask-", ignore_cleanup_errors=True) as folder,
        ExitStack() as stack,
    ):
        keepers = [stack.enter_context(_Keeper(folder)) for _ in range(workers)]
        with dask.config.set(LEAN):
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=address or f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": has_dashboard, "plugins": [_Prompt()]},
                silence_logs=False,
            )
        with cluster, stack:
            for keeper in keepers:
                keeper.connect(cluster.scheduler_address)
            if has_dashboard:
                _log.info(f"Dashboard: {cluster.dashboard_link}")
            yield cluster


@contextmanager
def _silenced() -> Iterator[None]:
    """bqdask tells of lost workers itself, and Dask would list every key that went with them."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "bokeh")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


class _Prompt(SchedulerPlugin):
    def add_worker(self, scheduler: Any, worker: str) -> None:
        for stream in (scheduler.stream_comms[worker], *scheduler.client_comms.values()):
            stream.interval = BATCHING


class _Keeper(threading.Thread):
    """Starts a worker, and another whenever that one is killed."""

    def __init__(self, folder: str) -> None:
        super().__init__(name="bqdask worker keeper", daemon=True)
        self._command = [sys.executable, "-P", "-m", "bqdask.runtime.worker", folder]
        self._lock, self._is_wanted, self._scheduler = threading.Lock(), True, ""
        self._process = self._spawn()

    def connect(self, scheduler: str) -> None:
        self._scheduler = scheduler
        self.start()

    def __enter__(self) -> _Keeper:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._is_wanted = False
            self._process.kill()
        if self.is_alive():
            self.join()
        with self._process:  # closes its pipe, and reaps it
            pass

    def run(self) -> None:
        while True:
            with suppress(BrokenPipeError):
                self._process.stdin.write(f"{self._scheduler}\n".encode())  # type: ignore[union-attr]
            code = self._process.wait()
            with self._lock:
                if not self._is_wanted:
                    return
                if code >= 0:
                    _log.warning(f"A worker process ended with exit code {code}.")
                    return
                with self._process:
                    self._process = self._spawn()

    def _spawn(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": path}
        # In a session of its own it is spared a Ctrl-C, after which the client still wants the best iterate.
        return subprocess.Popen(
            self._command, bufsize=0, stdin=subprocess.PIPE, env=environment, start_new_session=True
        )
