"""The settings that are read from Dask's configuration, under `bqdask`."""

from contextlib import AbstractContextManager
from typing import Any

import dask.config
from dask.utils import parse_timedelta

from bqdask.errors import InputError

# Long enough for a queue to replace a job, and short enough not to waste the client's own allocation.
WORKER_TIMEOUT = "10 minutes"
# Whoever reaches a scheduler can run code as its owner.
LOOPBACK = "127.0.0.1"

# For clusters that we start. A sweep is a chain of short hops, and Dask holds each message back for 2 to 10
# ms, in case more follow. Its profiler takes the GIL every 10 ms, and cannot see into a kernel.
BATCHING = 0.0
LEAN = {"distributed.worker.profile.enabled": False}


def worker_timeout() -> float:
    """How many seconds to wait while there is no worker."""
    given = dask.config.get("bqdask.worker-timeout", WORKER_TIMEOUT)
    try:
        seconds = float(parse_timedelta(given))
    except (KeyError, TypeError, ValueError, IndexError):
        seconds = -1.0
    if not seconds >= 0:
        raise InputError(f"bqdask.worker-timeout must be a time such as 90 or '2 hours', not {given!r}")
    return seconds


def dashboard_address() -> str | None:
    """Where the user wants the dashboard of `scheduler="processes"` to listen."""
    if (given := dask.config.get("bqdask.dashboard-address", None)) is None:
        return None
    host, _, port = str(given).rpartition(":")
    if not (port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"the dashboard's address must be PORT or HOST:PORT, not {given!r}")
    return f"{host or LOOPBACK}:{port}"


def report_path() -> str | None:
    """Where to save Dask's performance report, when bqdask has opened the Client."""
    return dask.config.get("bqdask.performance-report", None)


def configured(**settings: Any) -> AbstractContextManager[Any]:
    """Change, for a block, the settings that are not None."""
    return dask.config.set({f"bqdask.{name}": value for name, value in settings.items() if value is not None})
