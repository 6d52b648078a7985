"""Arrays for task results and scratch, recycled because fresh memory costs a page fault a page."""

import weakref
from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np

from bqdask.support.arrays import Floats

# Below this many doubles, malloc recycles well enough, and alignment hardly shows.
SMALL = 2048
# Kernels walk several arrays in step. So each starts on another cache line of its page, or they would evict each other.
PAGE, STAGGER = 512, 11 * 8


class Buffers:
    """Hands out uninitialized arrays, and takes one back only once nothing refers to it."""

    def __init__(self) -> None:
        self._released: defaultdict[int, list[memoryview]] = defaultdict(list)
        self._stagger = count(0, STAGGER)

    def take(self, size: int) -> Floats:
        if size < SMALL:
            return np.empty(size)
        released = self._released[size]
        try:
            memory = released.pop()
        except IndexError:
            raw = np.empty(size + PAGE)
            start = (next(self._stagger) - raw.ctypes.data // 8) % PAGE
            memory = raw[start : start + size].data
        array = np.frombuffer(memory)
        weakref.finalize(array, _release, weakref.ref(self), memory).atexit = False
        return array

    def clear(self) -> None:
        self._released.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffers, ()


def _release(owner: "weakref.ref[Buffers]", memory: memoryview) -> None:
    if buffers := owner():
        buffers._released[len(memory)].append(memory)
