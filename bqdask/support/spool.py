"""*Spooled* arrays: those as large as the extensive form are mapped from a scratch file, to keep them out of memory."""

import mmap
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bqdask.support.arrays import Floats

# In bytes: little beside what importing the solver takes.
LARGEST_IN_MEMORY = 1 << 24


def zero_bytes(size: int, folder: Path) -> mmap.mmap:
    """A scratch file has no name, and lasts as long as any array that is mapped from it."""
    if size <= LARGEST_IN_MEMORY:
        return mmap.mmap(-1, max(size, 1))
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # otherwise a full disk shows as a bus error
            os.posix_fallocate(file.fileno(), 0, size)
        return mmap.mmap(file.fileno(), size)


def zeros(count: int, folder: Path) -> Floats:
    return np.frombuffer(zero_bytes(8 * count, folder), count=count)


def unload(*spooled: Any) -> None:
    """Hand the pages that were touched back to the system, which keeps their content. Other arrays are left alone."""
    for owner in spooled:
        while isinstance(owner, np.ndarray | memoryview):
            owner = owner.obj if isinstance(owner, memoryview) else owner.base
        if isinstance(owner, mmap.mmap) and len(owner) > LARGEST_IN_MEMORY and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)
