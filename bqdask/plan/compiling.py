"""From a tree to its plan: each proposed cut is priced, and the best is packed."""

from __future__ import annotations

from collections.abc import Callable, Container

import numpy as np

from bqdask.groups.arrangement import Arrangement
from bqdask.model.tree import FlatTree
from bqdask.parameters import COST, MERGING, SLICING
from bqdask.plan.draft import Draft, draft_of
from bqdask.plan.packing import Packer
from bqdask.plan.partition import partitioned
from bqdask.plan.plan import Plan
from bqdask.plan.programs import compile_programs
from bqdask.structure.merging import first_cut, merged
from bqdask.structure.search import find_structure
from bqdask.structure.slicing import sliced
from bqdask.support.memory import collector_paused
from bqdask.transforms.cutting import arranged, breadth_first
from bqdask.transforms.stack import Stack

PartitionCount = Callable[[float], int]  # from the work of one iteration


@collector_paused()
def compile_plan(given: FlatTree, partitions: PartitionCount, is_local: bool = True) -> Plan:
    """Raises InputError if it cannot fit in memory."""
    outer, tree = (found.stack, found.tree) if (found := find_structure(given)) else (Stack(), given)
    return packed(given, cheapest_draft(tree, is_local), partitions, outer, tree)


def cheapest_draft(
    tree: FlatTree, is_local: bool, stripped: Callable[[Arrangement], Arrangement] | None = None
) -> Draft:
    """Of the tree with its large leaves sliced, or with its costly nodes merged. A `stripped` one is never sliced."""

    def priced(arrangement: Arrangement, multiply_adds: float = np.inf) -> Draft:
        return draft_of(stripped(arrangement) if stripped else arrangement, is_local, not stripped, multiply_adds)

    whole, fine = arranged(tree, first_cut(tree)), None
    if not stripped and (cut := sliced(whole)):
        pieces, is_slice = arranged(tree, cut), breadth_first(cut.parent) >= len(whole.parent)
        tops = {number: group.parent for number, group in enumerate(pieces.groups) if is_slice[group.nodes[0]]}
        if len(tops) <= SLICING.most_shapes * len(set(tops.values())):
            fine = priced(pieces)
            if fine.fits and not _worth_merging(fine, tops):
                return fine
    draft = priced(whole)
    while costly := _worth_merging(draft):
        most = draft.work.sum() / MERGING.gain if draft.fits else np.inf
        trial = priced(arranged(tree, merged(draft.arrangement, costly)), most / COST.dense_multiply_add)
        if not _is_far_cheaper(trial, draft):
            break
        draft = trial
    return fine if fine and not _is_far_cheaper(draft, fine) else draft


def packed(given: FlatTree, draft: Draft, partitions: PartitionCount, outer: Stack, tree: FlatTree) -> Plan:
    count = partitions(float(draft.work.sum()))
    draft = draft.for_partitions(count)
    draft.check_fit(tree)
    arrangement, programs = draft.arrangement, compile_programs(draft)
    pieces = partitioned(arrangement.parent, draft.work, count)
    parts, batches = Packer(arrangement, programs, pieces).pack_all()
    nodes = [len(group.nodes) for group in arrangement.groups]
    factoring = float(np.dot(nodes, [outline.estimate.arithmetic for outline in draft.outlines]))
    transformed = given, outer, tree, arrangement, draft.stacks, draft.factors
    return Plan(*transformed, programs, parts, pieces.children, batches, factoring, float(draft.work.sum()))


def _worth_merging(draft: Draft, slices: Container[int] = ()) -> list[int]:
    """The groups whose Schur complements outweigh their own matrices, if what those cost warrants a trial.

    `slices` are not merged back, but count toward the matrix of the leaf that they were cut from.
    """
    groups, estimates = draft.arrangement.groups, [outline.estimate for outline in draft.outlines]
    sizes = [len(group.nodes) * (len(group.row) + group.rows + group.columns) for group in groups]
    total, costly = sum(sizes), []
    for number in reversed(range(1, len(groups))):
        if number in slices:
            sizes[groups[number].parent] += sizes[number]
        elif len(groups[number].nodes) * estimates[number].schur_entries > sizes[number]:
            costly.append(number)
    involved = {*costly, *(groups[number].parent for number in costly)}
    at_stake = sum(len(groups[number].nodes) * estimates[number].arithmetic for number in involved)
    return [] if draft.fits and MERGING.trial_iterations * at_stake < MERGING.trial_cost * total else costly


def _is_far_cheaper(coarse: Draft, fine: Draft) -> bool:
    if coarse.fits and fine.fits:
        return MERGING.gain * coarse.work.sum() < fine.work.sum()
    return coarse.fits or (not fine.fits and coarse.memory < fine.memory)
