"""A worker's process, for `scheduler="processes"`.

It is a plain subprocess. Dask's own would import the user's script again, and so need it to be guarded by
`if __name__ == "__main__"`.
"""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

# The file that a worker makes in its folder once the scheduler has accepted it.
JOINED = "joined"

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_log = logging.getLogger("bqdask")


class Supervisor(threading.Thread):
    """Starts a worker, and another whenever that one is killed."""

    def __init__(self, folder: str) -> None:
        super().__init__(name="bqdask worker supervisor", daemon=True)
        self._folder, self._lock, self._is_wanted, self._scheduler = folder, threading.Lock(), True, ""
        self._spawn()

    def connect(self, scheduler: str) -> None:
        self._scheduler = scheduler
        self.start()

    def __enter__(self) -> Supervisor:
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
            with suppress(OSError):  # it has ended already
                self._process.stdin.write(f"{self._scheduler}\n".encode())  # type: ignore[union-attr]
            code = self._process.wait()
            with self._lock:
                if not self._is_wanted:
                    return
                # On Windows, the code does not tell a worker that was killed from one that cannot start.
                if not (code < 0 or (code > 0 and Path(self._own_folder, JOINED).exists())):
                    _log.warning(f"A worker process ended with exit code {code}.")
                    return
                with self._process:
                    self._spawn()

    def _spawn(self) -> None:
        self._own_folder = tempfile.mkdtemp(dir=self._folder)
        command = [sys.executable, "-P", "-m", "bqdask.runtime.worker", self._own_folder]
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": path}
        self._process = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, env=environment, **_apart())


def _apart() -> dict[str, Any]:
    """Popen's options that spare a worker the Ctrl-C, after which the client still wants the best iterate."""
    if group := getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", None):  # Windows
        return {"creationflags": group}
    return {"start_new_session": True}
