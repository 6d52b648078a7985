"""One node of each group, joined into a small LP that stands for the whole tree."""

from typing import NamedTuple

import numpy as np

from bqdask.groups.group import Group
from bqdask.support.arrays import Bools, Ints, offsets


class Coordinates(NamedTuple):
    """Of a group's entries, in the skeleton."""

    row: Ints  # (entry,) under the first index map
    column: Ints
    slots: Ints  # (map, slot) lines
    mapped: Ints  # the entries in slots
    mapped_row: Ints  # (map, mapped entry)
    mapped_column: Ints
    products: Ints  # (2, entry) the columns of the group's Products


class Skeleton(NamedTuple):
    row_start: Ints  # (group + 1,)
    column_start: Ints  # (group + 1,)
    coordinates: list[Coordinates]  # (group,)
    is_linking: Bools  # (row,) whether descendants have entries in it

    def rows(self, group: int) -> slice:
        return slice(self.row_start[group], self.row_start[group + 1])

    def columns(self, group: int) -> slice:
        return slice(self.column_start[group], self.column_start[group + 1])

    def is_of(self, group: int, lines: Ints) -> Bools:
        rows, columns = self.rows(group), self.columns(group)
        return (columns.start <= lines) & (lines < columns.stop) | (rows.start <= ~lines) & (~lines < rows.stop)


def skeleton_of(groups: list[Group]) -> Skeleton:
    row_start, column_start = offsets([group.rows for group in groups]), offsets([group.columns for group in groups])
    coordinates, is_linking = [], np.zeros(row_start[-1], bool)
    for number, group in enumerate(groups):
        lineage = [number]
        for _ in range(max(abs(group.lag).max(initial=0), group.products.lag.max(initial=0))):
            lineage.append(groups[lineage[-1]].parent)
        row = row_start[lineage][np.maximum(-group.lag, 0)] + group.row
        column = column_start[lineage][np.maximum(group.lag, 0)] + group.column
        lines, (mapped, down, right) = group.maps.lines, group.mapped_entries()
        slots = np.where(lines < 0, lines - row_start[group.parent], lines + column_start[group.parent])
        products = column_start[lineage][group.products.lag] + group.products.column
        found = Coordinates(row, column, slots, mapped, row[mapped] + down, column[mapped] + right, products)
        is_linking[row[group.lag < 0]] = is_linking[~slots[slots < 0]] = True
        coordinates.append(found)
    return Skeleton(row_start, column_start, coordinates, is_linking)
