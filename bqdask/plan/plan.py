"""The compiled form of a tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bqdask.arrays import Floats
from bqdask.model.tree import FlatTree
from bqdask.plan.batch import Batch
from bqdask.plan.groups import Group
from bqdask.plan.packing import Packer, Part
from bqdask.plan.partition import cut
from bqdask.plan.presolve import Reduced, presolve, unreduced
from bqdask.plan.programs import Program, compile_programs, expected_lanes
from bqdask.plan.scaling import Scaling, find_scaling
from bqdask.plan.skeleton import Skeleton, skeleton_of

# A node this much rarer than the typical one of its stage is solved as accurately as its weight allows.
RAREST = 1e-10
# A node of probability zero has no costs to be accurate about. Its barrier keeps this share of a typical one.
WEIGHTLESS = 1e-4


@dataclass(frozen=True, eq=False)
class Plan:
    tree: FlatTree
    groups: list[Group]
    reductions: list[Reduced]
    skeleton: Skeleton
    scaling: Scaling  # its objective factor is negative for a maximization
    programs: list[Program]
    parts: list[Part]  # children before parents
    children: list[list[int]]  # (part,)
    batches: list[list[Batch]]  # (part,)

    @property
    def factoring_share(self) -> float:
        """Of an iteration's work, as the symbolic analysis expects."""
        nodes = np.array([len(group.nodes) for group in self.groups])
        arithmetic, traffic = nodes @ [(program.arithmetic, program.traffic) for program in self.programs]
        return float(arithmetic / (1 + arithmetic + traffic))

    @property
    def memory(self) -> int:
        """The bytes that a solve takes at its peak, roughly: the factors, the iterates and directions, the result."""
        doubles = 2 * self.tree.columns + self.tree.rows
        for part in self.parts:
            sizes = part.forest.sizes
            doubles += sizes.factor + sizes.inbox + sizes.work + 7 * sizes.vector + 5 * int(part.pair_at[-1])
        return 8 * doubles

    def lanes(self, part: int, batch: Batch, vector: Floats) -> Floats:
        """A batch's (block, position, lane) in one of its part's vectors."""
        start = self.parts[part].forest.blocks["vector"][batch.first_block]
        return batch.lanes(vector, start, self.programs[batch.group].layout.length)


def compile_plan(tree: FlatTree, groups: list[Group], partitions: Callable[[float], int], reduce: bool = True) -> Plan:
    """`partitions` chooses their number from the work of one iteration."""
    reductions = list(map(presolve if reduce else unreduced, groups))
    skeleton = skeleton_of(groups)
    scaling = find_scaling(groups, reductions, skeleton)
    scaling = scaling._replace(objective=scaling.objective * tree.sign)

    lanes = expected_lanes(groups, 2)
    programs = compile_programs(groups, reductions, skeleton, scaling, lanes)
    count = partitions(float(_work(groups, programs).sum()))
    # More partitions leave fewer nodes to share a block, and a dense tail may then be the better choice.
    if count > 2 and (fewer := expected_lanes(groups, count)) != lanes:
        programs = compile_programs(groups, reductions, skeleton, scaling, fewer)

    pieces = cut(tree, _work(groups, programs), count)
    parts, batches = Packer(tree, groups, programs, pieces, _weights(tree)).pack_all()
    return Plan(tree, groups, reductions, skeleton, scaling, programs, parts, pieces.children, batches)


def _work(groups: list[Group], programs: list[Program]) -> Floats:
    """(node,) in one iteration."""
    work = np.empty(sum(len(group.nodes) for group in groups))
    for group, program in zip(groups, programs, strict=True):
        work[group.nodes] = 1 + program.arithmetic + program.traffic
    return work


def _weights(tree: FlatTree) -> Floats:
    """(node, 3) the probability, and the barrier's first and least weight.

    Aiming at `s z = mu p` makes every scenario converge alike. But a rare node whose rows bind its ancestors has
    duals far above p, so it starts halfway, on a log scale, between p and its stage's typical probability.
    """
    p = tree.probability
    typical = np.maximum(np.bincount(tree.stage, p), 1e-3)[tree.stage] / np.diff(tree.stage_start)[tree.stage]
    least = np.where(p > 0, np.maximum(p, RAREST * typical), WEIGHTLESS * typical)
    return np.column_stack([p, np.maximum(least, np.sqrt(typical * least)), least])
