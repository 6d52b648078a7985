"""Merging nodes into their parents, where that costs less than keeping them apart."""

from __future__ import annotations

import numpy as np

from bqdask.model.tree import FlatTree
from bqdask.parameters import MERGING
from bqdask.plan.arrangement import Arrangement, Lines, as_given, rearranged
from bqdask.plan.draft import Draft
from bqdask.plan.groups import Group
from bqdask.support.arrays import Bools, Ints


def first_arrangement(tree: FlatTree) -> Arrangement:
    """The user's tree; but a long run of thin stages of about one width is merged into its first."""
    if tree.stages < MERGING.long_run:
        return as_given(tree)
    widths, sizes = np.diff(tree.stage_start), np.diff((tree.row_start + tree.column_start)[tree.stage_start])
    first, run = 0, []  # for each stage, the first of its run
    for stage, (width, size) in enumerate(zip(widths.tolist(), sizes.tolist(), strict=True)):
        if max(size, sizes[first]) > MERGING.thin_stage or width > 2 * widths[first]:
            first = stage
        run.append(first)
    merges = (np.bincount(run)[run] >= MERGING.long_run) & (np.arange(tree.stages) > run)
    if not merges.any():
        return as_given(tree)
    homes = Lines(tree.row_start).homes, Lines(tree.column_start).homes
    return _merged(tree, tree.parent, np.arange(len(tree.nodes)), *homes, merges[tree.stage])


def worth_merging(draft: Draft, groups: list[Group]) -> list[int]:
    """Of the draft's first groups, those whose terms outweigh their own matrices, if their cost warrants a trial."""
    estimates = [outline.estimate for outline in draft.outlines]
    entries = [len(group.row) + group.rows + group.columns for group in groups]
    heavy = [number for number in range(1, len(groups)) if estimates[number].schur_entries > entries[number]]
    involved = {*heavy, *(groups[number].parent for number in heavy)}
    at_stake = sum(len(groups[number].nodes) * estimates[number].arithmetic for number in involved)
    trial = MERGING.trial_cost * sum(len(group.nodes) * count for group, count in zip(groups, entries, strict=True))
    return [] if draft.fits and MERGING.trial_iterations * at_stake < trial else heavy


def merge_to_try(draft: Draft) -> Arrangement | None:
    arrangement, groups = draft.arrangement, draft.arrangement.groups
    if not (heavy := worth_merging(draft, groups)):
        return None
    merges = np.zeros(len(arrangement.tree.nodes), bool)
    merges[np.concatenate([groups[number].nodes for number in heavy])] = True
    heads, homes = (
        arrangement.origins[arrangement.origin_start[:-1]],
        (arrangement.rows.homes, arrangement.columns.homes),
    )
    return _merged(arrangement.given, arrangement.tree.parent, heads, *homes, merges)


def _merged(given: FlatTree, parent: Ints, head: Ints, row_home: Ints, column_home: Ints, merges: Bools) -> Arrangement:
    top = np.where(merges, parent, np.arange(len(parent)))
    while merges[top].any():
        top = top[top]
    number = np.append(np.cumsum(~merges)[top] - 1, -1)
    return rearranged(given, number[parent[~merges]], head[~merges], number[row_home], number[column_home])
