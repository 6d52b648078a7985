"""Refusing work that cannot fit in memory, before it starts."""

from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import psutil

from bqdask.errors import InputError

# Longer counts are easier to read with an exponent.
_LARGEST_SPELLED_OUT = 10**12
# A container's limit, in versions 2 and 1 of cgroups. psutil sees the host's memory only.
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def check_memory(needed: int, task: str, advice: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{task} needs about {show_count(needed // 10**6)} MB of memory, "
            f"and {show_count(available // 10**6)} MB are available. {advice}"
        )


def available_memory() -> int:
    available = psutil.virtual_memory().available
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or it says "max"
            available = min(available, int(limit.read_text()) - psutil.Process().memory_info().rss)
    return available


def show_count(count: int) -> str:
    # A count can be too large for a float.
    return f"{count:,}" if count < _LARGEST_SPELLED_OUT else f"{Decimal(count):.3e}"
