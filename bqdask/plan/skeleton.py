"""One node of each group, joined into a small LP that stands for the whole tree."""

from typing import NamedTuple

from bqdask.arrays import Ints, offsets
from bqdask.plan.groups import Group


class Skeleton(NamedTuple):
    row_start: Ints  # (group + 1,)
    column_start: Ints  # (group + 1,)
    entry_columns: list[Ints]  # for each group, its entries' columns in the skeleton

    def rows(self, group: int) -> slice:
        return slice(self.row_start[group], self.row_start[group + 1])

    def columns(self, group: int) -> slice:
        return slice(self.column_start[group], self.column_start[group + 1])


def skeleton_of(groups: list[Group]) -> Skeleton:
    column_start = offsets([group.columns for group in groups])
    entry_columns: list[Ints] = []
    for number, group in enumerate(groups):
        ancestors = [number]
        for _ in range(group.lag[-1] if len(group.lag) else 0):
            ancestors.append(groups[ancestors[-1]].parent)
        entry_columns.append(column_start[ancestors][group.lag] + group.column)
    return Skeleton(offsets([group.rows for group in groups]), column_start, entry_columns)
