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
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from distributed import LocalCluster

from bqdask.runtime.settings import LOOPBACK, dashboard_address

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_log = logging.getLogger("bqdask")


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    """Returns at once, while the workers start."""
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="bqdask-", ignore_cleanup_errors=True)
        )
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=dashboard_address(),
            scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
            silence_logs=logging.CRITICAL,  # bqdask tells of lost workers itself
        )
        stack.enter_context(cluster)
        for _ in range(workers):
            stack.callback(_Keeper(cluster.scheduler_address, folder).stop)
        yield cluster


class _Keeper(threading.Thread):
    """Starts a worker, and another whenever that one is killed."""

    def __init__(self, scheduler: str, folder: str) -> None:
        super().__init__(name="bqdask worker keeper", daemon=True)
        self._command = [sys.executable, "-P", "-m", "bqdask.runtime.worker", scheduler, folder]
        self._lock, self._is_wanted = threading.Lock(), True
        self._process = self._spawn()
        self.start()

    def run(self) -> None:
        while True:
            code = self._process.wait()
            with self._lock, self._process:
                if not self._is_wanted:
                    return
                if code >= 0:
                    _log.warning(f"A worker process ended with exit code {code}.")
                    return
                self._process = self._spawn()

    def stop(self) -> None:
        with self._lock:
            self._is_wanted = False
            self._process.kill()
        self.join()

    def _spawn(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": path}
        # In a session of its own it is spared a Ctrl-C, after which the client still wants the best iterate.
        return subprocess.Popen(self._command, stdin=subprocess.PIPE, env=environment, start_new_session=True)
