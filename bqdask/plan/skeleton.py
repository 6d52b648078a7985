"""One node of each group, joined into a small LP that stands for the whole tree."""

from typing import NamedTuple

import numpy as np

from bqdask.plan.groups import Group
from bqdask.plan.varying import Varying
from bqdask.plan.wiring import rewired
from bqdask.support.arrays import Ints, offsets


class Entries(NamedTuple):
    """A group's, in the skeleton: those of its own rows, and then those that it has in its parent's."""

    row: Ints  # (entry,) in the first wiring
    column: Ints
    values: Varying
    wires: Ints  # (wiring, wire) lines
    wired: Ints  # the entries that differ between wirings
    wired_row: Ints  # (wiring, wired entry)
    wired_column: Ints


class Skeleton(NamedTuple):
    row_start: Ints  # (group + 1,)
    column_start: Ints  # (group + 1,)
    entries: list[Entries]  # (group,)
    products: list[Ints]  # (group,) the columns (2, entry) of its Products

    def rows(self, group: int) -> slice:
        return slice(self.row_start[group], self.row_start[group + 1])

    def columns(self, group: int) -> slice:
        return slice(self.column_start[group], self.column_start[group + 1])

    def is_of(self, group: int, lines: Ints) -> np.ndarray:
        rows, columns = self.rows(group), self.columns(group)
        return (columns.start <= lines) & (lines < columns.stop) | (rows.start <= ~lines) & (~lines < rows.stop)


def skeleton_of(groups: list[Group]) -> Skeleton:
    row_start, column_start = offsets([group.rows for group in groups]), offsets([group.columns for group in groups])
    entries = [_entries(groups, at, row_start, column_start) for at in range(len(groups))]
    products = [
        column_start[_lineage(groups, at, lag.max(initial=0))][lag] + column if lag.size else column
        for at, (lag, column, _) in enumerate(group.products for group in groups)
    ]
    return Skeleton(row_start, column_start, entries, products)


def _lineage(groups: list[Group], number: int, lag: int) -> list[int]:
    lineage = [number]
    for _ in range(lag):
        lineage.append(groups[lineage[-1]].parent)
    return lineage


def _entries(groups: list[Group], number: int, row_start: Ints, column_start: Ints) -> Entries:
    group = groups[number]
    ancestors = _lineage(groups, number, group.lag[-1] if len(group.lag) else 0)
    row, column, values = row_start[number] + group.row, column_start[ancestors][group.lag] + group.column, group.values
    if len((raised := group.raised).row):
        row = np.concatenate([row, row_start[group.parent] + raised.row])
        column = np.concatenate([column, column_start[number] + raised.column])
        values = Varying.join([values, raised.values])
    if not (lines := group.wiring.lines).size:
        return Entries(row, column, values, lines, row[:0], lines, lines)
    wires = np.where(lines < 0, lines - row_start[group.parent], lines + column_start[group.parent])
    wired, ends = rewired(np.where(row < row_start[number], ~row, column), wires)
    wired_row, wired_column = np.where(ends < 0, ~ends, row[wired]), np.where(ends < 0, column[wired], ends)
    return Entries(row, column, values, wires, wired, wired_row, wired_column)
