"""Where a linopy label is: in which variable or constraint, at which coordinates, and in which scenario."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bqdask.support.arrays import Ints

NO_SCENARIO = -1


class Family(NamedTuple):
    """A variable or a constraint. Its *cells* are the places of its array, in C order."""

    name: str
    axes: dict[Hashable, pd.Index]
    cells: Ints  # those in the LP, ascending

    @staticmethod
    def of(name: str, item: Any, dimensions: tuple[Hashable, ...], labels: Ints) -> Family:
        indexes, sizes = item.indexes, item.sizes
        axes = {axis: indexes[axis] if axis in indexes else pd.RangeIndex(sizes[axis]) for axis in dimensions}
        return Family(name, axes, labels.astype(np.int64) - item.range[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def stride(self, axis: Hashable) -> int:
        return math.prod(self.shape[list(self.axes).index(axis) + 1 :])

    def along(self, axis: Hashable, cells: Ints) -> Ints:
        return cells // self.stride(axis) % len(self.axes[axis])

    def scenarios(self, dimension: Hashable, scenarios: pd.Index) -> Ints:
        """The position of each cell's among the `scenarios`."""
        if dimension not in self.axes:
            return np.full(len(self.cells), NO_SCENARIO)
        return scenarios.get_indexer(self.axes[dimension])[self.along(dimension, self.cells)]

    def names(self, cells: Ints, without: Hashable = None) -> NDArray[np.object_]:
        """Such as `Generator-p[wind, 2030-01-01 06:00:00]`."""
        names, shown = np.full(len(cells), self.name, object), [axis for axis in self.axes if axis != without]
        for axis in shown if len(cells) else ():
            before, after = "[" if axis == shown[0] else ", ", "]" if axis == shown[-1] else ""
            names += np.array([before + text + after for text in _texts(self.axes[axis])], object)[
                self.along(axis, cells)
            ]
        return names

    def name_of(self, position: int) -> str:
        return self.names(self.cells[position : position + 1])[0]

    def names_at_home(self, dimension: Hashable, is_home: NDArray[np.bool_]) -> NDArray[np.object_]:
        """Of all cells. One that `is_home`, in its own scenario's node, omits that, and shares its siblings' name."""
        names = np.empty(len(self.cells), object)
        names[~is_home] = self.names(self.cells[~is_home])
        if is_home.any():
            cells = self.cells[is_home]
            cells = cells - self.along(dimension, cells) * self.stride(dimension)
            is_used = np.bincount(cells) > 0
            names[is_home] = self.names(np.flatnonzero(is_used), without=dimension)[is_used.cumsum()[cells] - 1]
        return names


def _texts(index: pd.Index) -> list[str]:
    if isinstance(index, pd.DatetimeIndex):
        return index.astype(str).tolist()
    return [", ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index.tolist()]
