"""What a core file holds: an LP in the terms of MPS."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from bqdask.arrays import Floats

# In `Core.row_index`, the numbers of the N rows, which are no constraints.
OBJECTIVE, FREE = -1, -2


@dataclass(eq=False)
class Core:
    """The LP as its file states it. The dictionaries hold only the values that are given."""

    path: Path
    name: str = ""
    sense: str = "min"
    objective_name: str | None = None
    row_index: dict[str, int] = field(default_factory=dict)
    row_names: list[str] = field(default_factory=list)  # of the constraints
    row_types: list[str] = field(default_factory=list)  # "E", "G" or "L"
    column_index: dict[str, int] = field(default_factory=dict)
    only_in_bounds: set[int] = field(default_factory=set)  # columns that COLUMNS does not list
    coefficients: dict[tuple[int, int], float] = field(default_factory=dict)  # by row and column; costs too
    rhs: dict[int, float] = field(default_factory=dict)  # on the objective, minus its constant
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    set_names: dict[str, str] = field(default_factory=dict)  # of "RHS" and "RANGES"

    def range_of(self, row: int) -> float:
        """A row without a range behaves as if it had this one."""
        return self.ranges.get(row, 0.0 if self.row_types[row] == "E" else inf)


def row_bounds(types: np.ndarray, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bounds that row types, right-hand sides and ranges stand for."""
    downward = (types == "L") | ((types == "E") & (ranges < 0))
    width = np.where(downward, -abs(ranges), abs(ranges))
    far_side = np.where(np.isinf(width), 0.0, rhs) + width
    return np.where(downward, far_side, rhs), np.where(downward, rhs, far_side)
