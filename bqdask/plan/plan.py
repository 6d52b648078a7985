"""The compiled form of a tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bqdask.model.tree import FlatTree
from bqdask.parameters import COST, MERGING, START
from bqdask.plan.arrangement import Arrangement
from bqdask.plan.batch import Batch
from bqdask.plan.draft import Draft, draft_of
from bqdask.plan.groups import Group
from bqdask.plan.merging import first_arrangement, merge_to_try, worth_merging
from bqdask.plan.packing import Packer, Part
from bqdask.plan.partition import cut
from bqdask.plan.presolve import Reduced
from bqdask.plan.programs import Program, compile_programs
from bqdask.plan.scaling import Scaling
from bqdask.plan.skeleton import Skeleton
from bqdask.plan.splitting import split
from bqdask.support.arrays import Floats

Partitions = Callable[[float], int]  # their number, from the work of one iteration


@dataclass(frozen=True, eq=False)
class Plan:
    arrangement: Arrangement
    whole: Arrangement  # before any node was split
    reductions: list[Reduced]
    skeleton: Skeleton
    scaling: Scaling  # its objective factor is negative for a maximization
    programs: list[Program]
    parts: list[Part]  # children before parents
    children: list[list[int]]  # (part,)
    batches: list[list[Batch]]  # (part,)
    factoring: float  # the work of an iteration, in the units of `symbolic.costs`: to factor,
    work: float  # and in all

    @property
    def groups(self) -> list[Group]:
        return self.arrangement.groups

    def lanes(self, part: int, batch: Batch, vector: Floats) -> Floats:
        """A batch's (block, position, lane) in one of its part's vectors."""
        start = self.parts[part].forest.blocks["vector"][batch.first_block]
        return batch.lanes(vector, start, self.programs[batch.group].layout.length)


def compile_plan(
    tree: FlatTree, partitions: Partitions, is_local: bool = True, bare: Callable[[Group], Group] | None = None
) -> Plan:
    """Raises InputError if it cannot fit in memory. `bare` strips each group, and then nothing is presolved."""

    def drafted(arrangement: Arrangement, multiply_adds: float = np.inf) -> Draft:
        if bare:
            arrangement = arrangement.with_groups(list(map(bare, arrangement.groups)))
        return draft_of(arrangement, is_local, bare is None, multiply_adds)

    whole = first_arrangement(tree)
    sliced = drafted(pieces) if not bare and (pieces := split(whole)) else None
    if sliced and sliced.fits and not worth_merging(sliced, whole.groups):
        return _finished(sliced, partitions, whole)
    draft = drafted(whole)
    while merged := merge_to_try(draft):
        most = draft.work.sum() / MERGING.gain if draft.fits else np.inf
        trial = drafted(merged, most / COST.dense_multiply_add)
        if not _is_far_cheaper(trial, draft):
            break
        draft = trial
    if sliced and not _is_far_cheaper(draft, sliced):
        return _finished(sliced, partitions, whole)
    return _finished(draft, partitions, draft.arrangement)


def _is_far_cheaper(coarse: Draft, fine: Draft) -> bool:
    if coarse.fits and fine.fits:
        return MERGING.gain * coarse.work.sum() < fine.work.sum()
    return coarse.fits or (not fine.fits and coarse.memory < fine.memory)


def compile_as_arranged(arrangement: Arrangement, partitions: Partitions, is_local: bool) -> Plan:
    return _finished(draft_of(arrangement, is_local), partitions, arrangement)


def _finished(draft: Draft, partitions: Partitions, whole: Arrangement) -> Plan:
    count = partitions(float(draft.work.sum()))
    draft = draft.for_partitions(count)
    draft.check_fit()
    arrangement, programs = draft.arrangement, compile_programs(draft)
    pieces = cut(arrangement.tree, draft.work, count)
    parts, batches = Packer(arrangement, programs, pieces, _weights(arrangement.given)).pack_all()
    nodes = [len(group.nodes) for group in arrangement.groups]
    factoring = float(np.dot(nodes, [outline.estimate.arithmetic for outline in draft.outlines]))
    scaled = draft.reductions, draft.skeleton, draft.scaling
    return Plan(
        arrangement, whole, *scaled, programs, parts, pieces.children, batches, factoring, float(draft.work.sum())
    )


def _weights(tree: FlatTree) -> Floats:
    """(node, 3) the probability, and the barrier's first and least weight.

    Aiming at `s z = mu p` makes every scenario converge alike. But a rare node whose rows bind its ancestors has
    duals far above p, so it starts halfway, on a log scale, between p and its stage's typical probability.
    """
    p = tree.probability
    typical = np.maximum(np.bincount(tree.stage, p), 1e-3)[tree.stage] / np.diff(tree.stage_start)[tree.stage]
    least = np.where(p > 0, np.maximum(p, START.rarest * typical), START.weightless * typical)
    return np.column_stack([p, np.maximum(least, np.sqrt(typical * least)), least])
