"""Scale factors for the skeleton's rows and columns. A group's nodes share them, and so still share their data."""

import os
from typing import NamedTuple

import numpy as np

from bqdask.arrays import Floats, Ints
from bqdask.plan.groups import Group
from bqdask.plan.presolve import Reduced
from bqdask.plan.skeleton import Skeleton

# Passes that even out the entries' geometric means undo a bad choice of units. Ruiz passes then cap the entries.
GEOMETRIC_PASSES = int(os.environ.get("GP", 6))
RUIZ_PASSES = int(os.environ.get("RP", 1))


class Scaling(NamedTuple):
    """The solver sees `row * A * column`, `row * b` and `column * c / objective`. All are powers of two."""

    row: Floats
    column: Floats
    objective: float


def find_scaling(groups: list[Group], reductions: list[Reduced], skeleton: Skeleton) -> Scaling:
    """Make the entries, and the typical right-hand side and cost, about 1."""
    starts = skeleton.row_start
    kept = np.zeros(starts[-1], bool)
    kept[
        np.concatenate([start + reduced.rows for start, reduced in zip(starts, reductions, strict=False)])
    ] = True
    fixed = np.concatenate([reduced.fixed for reduced in reductions])
    row = np.concatenate([start + group.row for start, group in zip(starts, groups, strict=False)])
    column = np.concatenate(skeleton.entry_columns)
    size = np.concatenate([group.values.magnitude() for group in groups])
    live = kept[row] & ~fixed[column]
    row_log, column_log = _equilibrate(row[live], column[live], np.log2(size[live]), len(kept), len(fixed))

    def smaller(pairs: list[tuple[Floats, Floats]]) -> Floats:
        one, other = map(np.concatenate, zip(*pairs, strict=True))
        return np.minimum(one, other)

    sides = smaller([(group.row_lower.magnitude(), group.row_upper.magnitude()) for group in groups])
    lower = np.concatenate([reduced.lower.magnitude() for reduced in reductions])
    upper = np.concatenate([reduced.upper.magnitude() for reduced in reductions])
    settled = kept[row] & fixed[column]
    sides = np.where(kept & (sides < np.inf), sides, 0.0) + np.bincount(
        row[settled], size[settled] * lower[column[settled]], len(kept)
    )
    costs = np.where(fixed, 0.0, np.concatenate([group.c.magnitude() for group in groups]))
    bounds = np.where((lower > 0) & (lower < upper), lower, np.where(fixed, 0.0, upper))

    # A line without entries has no unit but its own data's.
    empty_row = np.bincount(row[live], minlength=len(kept)) == 0
    empty_column = np.bincount(column[live], minlength=len(fixed)) == 0
    primal = _typical(np.where(empty_row, 0.0, sides), row_log)
    if primal is None:
        primal = _typical(bounds, -column_log) or 0.0
    row_log, column_log = row_log - primal, column_log + primal
    objective = _typical(np.where(empty_column, 0.0, costs), column_log)
    if objective is None:
        objective = _typical(costs, column_log) or 0.0
    row_log[empty_row] = -np.log2(np.where(sides > 0, sides, 1.0)[empty_row])
    priced = empty_column & (costs > 0)
    column_log[priced] = objective - np.log2(costs[priced])
    return Scaling(2.0 ** row_log.round(), 2.0 ** column_log.round(), 2.0 ** round(objective))


def _equilibrate(row: Ints, column: Ints, size: Floats, rows: int, columns: int) -> tuple[Floats, Floats]:
    """Works on logarithms."""
    row_log, column_log = np.zeros(rows), np.zeros(columns)
    row_count = np.maximum(np.bincount(row, minlength=rows), 1)
    column_count = np.maximum(np.bincount(column, minlength=columns), 1)
    for _ in range(GEOMETRIC_PASSES):
        row_log = -np.bincount(row, size + column_log[column], rows) / row_count
        column_log = -np.bincount(column, size + row_log[row], columns) / column_count
    for _ in range(RUIZ_PASSES):
        scaled = size + row_log[row] + column_log[column]
        for log, line in ((row_log, row), (column_log, column)):
            largest = np.full(len(log), -np.inf)
            np.maximum.at(largest, line, scaled)
            log -= np.where(largest > -np.inf, largest, 0.0) / 2
    return row_log, column_log


def _typical(sizes: Floats, log_scale: Floats) -> float | None:
    """The mean logarithm of the scaled sizes that are neither zero nor infinite."""
    used = (sizes > 0) & (sizes < np.inf)
    return float((np.log2(sizes[used]) + log_scale[used]).mean()) if used.any() else None
