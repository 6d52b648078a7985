"""Merging nodes into their parents, where that costs less than keeping them apart."""

from __future__ import annotations

import numpy as np

from bqdask.groups.arrangement import Arrangement, Placement
from bqdask.model.tree import FlatTree
from bqdask.parameters import GROUPING, MERGING
from bqdask.support.arrays import Bools
from bqdask.transforms.cutting import Cut
from bqdask.transforms.linking_rows import lowest_homes


def first_cut(tree: FlatTree) -> Cut | None:
    """What must change before the tree can be priced at all, if anything.

    Rows across scenarios move down to the subtrees that they touch, and long runs of thin stages are merged.
    """
    merges, homes = _thin_runs(tree), lowest_homes(tree)
    if not merges.any() and np.count_nonzero(homes) <= GROUPING.map_allowance:
        return None
    cut = Cut.of(tree.parent, Placement(tree.row_start), Placement(tree.column_start))
    cut.row_home[tree.sum_rows] = homes
    return _merged(cut, merges[tree.stage])


def merged(arrangement: Arrangement, groups: list[int]) -> Cut:
    """With the nodes of these groups merged into their parents."""
    merges = np.zeros(len(arrangement.parent), bool)
    merges[np.concatenate([arrangement.groups[number].nodes for number in groups])] = True
    return _merged(Cut.of(arrangement.parent, arrangement.rows, arrangement.columns), merges)


def _thin_runs(tree: FlatTree) -> Bools:
    """(stage,) true in a long run of thin stages of about one width, but for the run's first."""
    widths, sizes = np.diff(tree.stage_start), np.diff((tree.row_start + tree.column_start)[tree.stage_start])
    first, run = 0, []  # for each stage, the first of its run
    for stage, (width, size) in enumerate(zip(widths.tolist(), sizes.tolist(), strict=True)):
        if max(size, sizes[first]) > MERGING.thin_stage or width > 2 * widths[first]:
            first = stage
        run.append(first)
    return (np.bincount(run)[run] >= MERGING.long_run) & (np.arange(tree.stages) > run)


def _merged(cut: Cut, merges: Bools) -> Cut:
    top = np.where(merges, cut.parent, np.arange(len(merges)))
    while merges[top].any():
        top = top[top]
    number = np.append(np.cumsum(~merges)[top] - 1, -1)
    return Cut(number[cut.parent[~merges]], number[cut.row_home], number[cut.column_home])
