"""Keeping the noise of a cluster that bqdask starts out of the user's log."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# bqdask tells of lost workers itself, and Dask would list every key that went with them.
_DASK = "distributed", "distributed.client", "bokeh"
# These tell of each request that a dashboard's tab has open at the end. Jupyter and the user's servers use them too.
_SERVER = "tornado.access", "tornado.application", "tornado.general", "asyncio"


class _Silence:
    """Clusters may overlap in any order. The first raises the loggers' levels, and the last restores them."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._levels: dict[logging.Logger, int] = {}

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._holders += 1
            if self._holders == 1:
                self._levels = {logger: logger.level for logger in map(logging.getLogger, _DASK)}
                for logger in self._levels:
                    logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                for logger, level in self._levels.items():
                    if self._holders == 0 and logger.level == logging.CRITICAL:  # or else the user has set it since
                        logger.setLevel(level)


_silence = _Silence()


@contextmanager
def silenced() -> Iterator[set[threading.Thread]]:
    """Silences Dask, and the web server in the threads that the caller adds to the set."""
    threads: set[threading.Thread] = set()

    def is_foreign(record: logging.LogRecord) -> bool:
        return threading.current_thread() not in threads

    with _silence.held(), ExitStack() as stack:
        for logger in map(logging.getLogger, _SERVER):
            logger.addFilter(is_foreign)
            stack.callback(logger.removeFilter, is_foreign)
        yield threads
