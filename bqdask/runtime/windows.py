"""Reading a part's arrays on a worker, a window at a time, so that the client never holds one whole."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bqdask.support.arrays import Floats

WINDOW = 1 << 19  # numbers


class Window:
    """Stands for a long vector, of which slices are taken mostly in order."""

    def __init__(self, read: Callable[[slice], Floats], first: Floats) -> None:
        self._read, self._start, self._numbers = read, 0, first

    def __getitem__(self, wanted: slice) -> Floats:
        if not self._start <= wanted.start <= wanted.stop <= self._start + len(self._numbers):
            self._start = wanted.start
            self._numbers = self._read(slice(wanted.start, max(wanted.stop, wanted.start + WINDOW)))
        return self._numbers[wanted.start - self._start : wanted.stop - self._start]


def windows(look: Callable[[Callable[[Any], Any]], Any]) -> list[Window]:
    """For a tuple of vectors. `look` applies a function to that where it lies."""

    def read(field: int, wanted: slice) -> Floats:
        return look(partial(_cut, field, wanted))

    return [Window(partial(read, field), first) for field, first in enumerate(look(_beginnings))]


def _beginnings(vectors: tuple[Floats, ...]) -> list[Floats]:
    return [vector[:WINDOW] for vector in vectors]


def _cut(field: int, wanted: slice, vectors: tuple[Floats, ...]) -> Floats:
    return np.asarray(vectors[field][wanted])
