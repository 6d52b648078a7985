"""A cluster's workers: who they are, whether they can be used, and waiting on them without hanging."""

import asyncio
import concurrent.futures
import logging
import math
import time
from collections.abc import Callable, Collection, Coroutine
from typing import Any

from distributed import Client, KilledWorker

from bqdask.errors import ClusterError
from bqdask.jit import DIGEST
from bqdask.runtime.faults import Impatient
from bqdask.runtime.settings import worker_timeout
from bqdask.version import __version__

# Seconds between two requests to the scheduler for its list of workers.
POLL = 0.25
# Workers that come within this many seconds were only starting up, which is not worth a message.
QUIET_WAIT = 5.0

_PYTHON = "'%d.%d' % __import__('sys').version_info[:2]"
_IDENTITY = f"""(
    version := __import__("bqdask").__version__,
    version == {__version__!r} and __import__("bqdask.runtime.sizes").jit.DIGEST,
)"""

_log = logging.getLogger("bqdask")


class Disturbed(Exception):
    """A request failed, or never will finish, because a worker has left."""


class Monitor:
    def __init__(self, client: Client) -> None:
        self.client, self._timeout = client, worker_timeout()
        self.is_urgent: Callable[[], object] = lambda: False  # ends any wait for workers
        self._threads: dict[str, int] = {}
        self._looked = -math.inf
        self._had_workers = False

    def threads(self, fresh: bool = False) -> dict[str, int]:
        """Each worker's threads, as of a moment ago. Waits until there is a worker."""
        if fresh or not self._threads or time.monotonic() - self._looked > POLL:
            if not self._look():
                self._wait_for_a_worker()
            self._had_workers = True
        return self._threads

    def wait(self, request: Coroutine[Any, Any, Any], workers: Collection[str]) -> Any:
        """The result of one of the Client's coroutines. Raises Disturbed if one of these workers leaves."""
        # Never cancelled, as the Client merges it with other threads' requests. It ends with its futures.
        running = asyncio.run_coroutine_threadsafe(request, self.client.loop.asyncio_loop)  # type: ignore[union-attr]
        last_active = time.monotonic()
        while not concurrent.futures.wait([running], POLL).done:
            resting = set(workers) - self.ask("ncores_running").keys()
            if not resting:
                last_active = time.monotonic()
            elif resting - self.ask("ncores").keys():
                raise Disturbed
            elif self.is_urgent():
                raise Impatient(f"worker {min(resting)} is paused")
            elif time.monotonic() - last_active > max(self._timeout, QUIET_WAIT):
                raise ClusterError(
                    f"worker {min(resting)} has been paused for {self._timeout:g} s, "
                    "which Dask does when memory runs short: use more workers, or give them more memory"
                )
        try:
            return running.result()
        except (concurrent.futures.CancelledError, KilledWorker) as error:
            raise Disturbed from error

    def ask(self, question: str, **arguments: Any) -> Any:
        """Call one of the scheduler's handlers."""
        self.check_connection()
        try:
            return self.client.sync(getattr(self.client.scheduler, question), **arguments)
        except OSError as error:
            raise ClusterError(f"lost the connection to the scheduler: {error}") from None

    def check_connection(self) -> None:
        if self.client.status != "running":
            raise ClusterError(f"lost the connection to the scheduler: the Client is {self.client.status}")

    def _look(self) -> bool:
        threads = self.ask("ncores")
        if newcomers := sorted(threads.keys() - self._threads.keys()):
            for worker in set(newcomers) - self._admitted(newcomers):
                del threads[worker]
        self._threads, self._looked = threads, time.monotonic()
        return bool(threads)

    def _admitted(self, workers: list[str]) -> set[str]:
        """The workers that answer. Raises ClusterError for another version, whose kernels would misread the parts."""
        # A function that is sent whole is bytecode, which crashes another Python. So the questions are text.
        pythons = self.client.run(eval, _PYTHON, {}, workers=workers, on_error="return")
        for worker, python in pythons.items():
            if isinstance(python, str) and python != (own := eval(_PYTHON)):
                raise ClusterError(f"worker {worker} runs Python {python}, but the client {own}: use the same on both")
        answers = self.client.run(eval, _IDENTITY, {}, workers=workers, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, ImportError):
                fault = f"cannot import bqdask ({answer})"
            elif isinstance(answer, Exception) or tuple(answer) == (__version__, DIGEST):
                continue
            else:
                fault = f"has bqdask {answer[0]}" + (" with other kernels" if answer[0] == __version__ else "")
            raise ClusterError(
                f"worker {worker} {fault}, but the client has bqdask {__version__}: install the same on both"
            )
        return {worker for worker, answer in answers.items() if not isinstance(answer, Exception)}

    def _wait_for_a_worker(self) -> None:
        began, is_announced = time.monotonic(), False
        demand = self.client.submit(int, pure=False)  # an adaptive cluster starts workers only for a task
        try:
            while not self._look():
                waited = time.monotonic() - began
                if not is_announced and (self._had_workers or waited > min(QUIET_WAIT, self._timeout / 2)):
                    state = "All workers are gone" if self._had_workers else "There is no worker yet"
                    _log.warning(f"{state}. Waiting up to {self._timeout:g} s for one.")
                    is_announced = True
                if self.is_urgent():
                    raise Impatient("there is no worker")
                if waited > self._timeout:
                    raise ClusterError(
                        f"no worker came within {self._timeout:g} s. To wait longer, "
                        "use --worker-timeout, or set bqdask.worker-timeout in Dask's configuration."
                    )
                time.sleep(POLL / 5)
        finally:
            demand.release()
