"""Refusing work that cannot fit in memory before it starts, and pausing the garbage collector."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

import psutil

from bqdask.errors import InputError
from bqdask.support.cgroups import cgroup_allowances

# Measured: networkx's dictionaries for a tree's node and its edge.
BYTES_PER_NODE = 900
# Longer counts are easier to read with an exponent.
_LARGEST_SPELLED_OUT = 10**12


def check_memory(needed: int, task: str, advice: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{task} needs about {show_count(needed // 10**6)} MB of memory, "
            f"and {show_count(available // 10**6)} MB are available. {advice}"
        )


def available_memory() -> int:
    """The bytes that this process can still take. psutil alone sees only the host's memory."""
    return max(min([psutil.virtual_memory().available, *cgroup_allowances(), *_rlimit_allowances()]), 0)


def _rlimit_allowances() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. Windows has neither, and macOS does not enforce them."""
    if sys.platform == "linux":
        import resource

        for kind, size in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), size)


def show_count(count: int) -> str:
    # A count can be too large for a float.
    return f"{count:,}" if count < _LARGEST_SPELLED_OUT else f"{Decimal(count):.3e}"


@contextmanager
def collector_paused() -> Iterator[None]:
    """Reading a file or building a tree makes many containers and no cycles; scanning them would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
