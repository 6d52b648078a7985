"""The settings that are read from Dask's configuration, under `bqdask`."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import dask.config
from dask.utils import parse_timedelta

from bqdask.errors import InputError

# Long enough for a queue to replace a job, and short enough not to waste the client's own allocation.
WORKER_TIMEOUT = "10 minutes"
# Whoever reaches a scheduler can run code as its owner. Port 0 is any free one.
LOOPBACK = "127.0.0.1"
DASHBOARD_ADDRESS = f"{LOOPBACK}:0"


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


def dashboard_address() -> str:
    """Where the dashboard of `scheduler="processes"` listens."""
    given = str(dask.config.get("bqdask.dashboard-address", DASHBOARD_ADDRESS))
    host, _, port = given.rpartition(":")
    if not (port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"the dashboard's address must be PORT or HOST:PORT, not {given!r}")
    return f"{host or LOOPBACK}:{port}"


def configured(**settings: Any) -> AbstractContextManager[Any]:
    """Change, for a block, the settings that are not None."""
    return dask.config.set({f"bqdask.{name}": value for name, value in settings.items() if value is not None})
