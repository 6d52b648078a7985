"""Primal and dual values of a problem, in the one form in which they pass through the transforms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bqdask.support.arrays import Floats, offsets

Map = Callable[[Floats], Any]


class Point(NamedTuple):
    """A solution, a ray or an interior iterate. What is not known is None.

    The arrays are vectors in the extensive form's order, or tables (node, line) of some nodes of one group.
    `y` and `z` are derivatives of the objective, so their signs follow its sense.
    """

    x: Any = None
    y: Any = None  # the rows' duals
    z: Any = None  # the reduced costs; an iterate has `multipliers` in their place
    activity: Any = None  # of the rows
    # Of an iterate, for `lower`, `upper`, `row_lower` and `row_upper`: positive, or zero where there is no such bound
    slacks: Any = ()
    multipliers: Any = ()
    weight: Any = None  # of the barrier, by origin
    is_ray: Any = False  # a direction, for which costs and bounds count as zero

    def mapped(self, x: Map, y: Map, z: Map, activity: Map) -> Point:
        """Slacks go the way of `x` and `activity`, and multipliers the way of `z` and `y`."""
        values = (None if old is None else new(old) for old, new in zip(self, (x, y, z, activity), strict=False))
        slacks = tuple(new(old) for old, new in zip(self.slacks, (x, x, activity, activity), strict=False))
        multipliers = tuple(abs(new(old)) for old, new in zip(self.multipliers, (z, z, y, y), strict=False))
        return Point._make((*values, slacks, multipliers, self.weight, self.is_ray))

    def moved(self, rows: Map, columns: Map) -> Point:
        return self.mapped(columns, rows, columns, rows)

    def arrays(self) -> Iterator[tuple[Floats, bool]]:
        """Each that is known, but for the weights, and whether it is by row."""
        for arrays, is_by_row in (self[:4], _VALUES), (self.slacks, _BOUNDS), (self.multipliers, _BOUNDS):
            yield from (pair for pair in zip(arrays, is_by_row, strict=False) if pair[0] is not None)


def blank_iterate(nodes: int, rows: int, columns: int, numbers: Floats | None = None) -> Point:
    """These numbers, or zeros, as the weights, x, y, and the slacks and multipliers of each kind of bound in turn."""
    starts = offsets([nodes, columns, rows, *[columns] * 4, *[rows] * 4])
    weight, x, y, *pairs = np.split(np.zeros(starts[-1]) if numbers is None else numbers, starts[1:-1])
    return Point(x, y, slacks=tuple(pairs[::2]), multipliers=tuple(pairs[1::2]), weight=weight)


_VALUES, _BOUNDS = (False, True, False, True), (False, False, True, True)
