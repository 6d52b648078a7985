"""An arrangement, taken as far as it can be without allocating its factors: to what it would cost."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bqdask.errors import InputError
from bqdask.plan.arrangement import Arrangement
from bqdask.plan.form import Columns, Standard, standardize
from bqdask.plan.presolve import Reduced, presolve, unreduced
from bqdask.plan.scaling import Scaling, find_scaling
from bqdask.plan.skeleton import Skeleton, skeleton_of
from bqdask.support.arrays import Floats, Ints, sorted_distinct
from bqdask.support.cancellation import check_cancelled
from bqdask.support.memory import available_memory, check_memory
from bqdask.symbolic.cliques import Cliques
from bqdask.symbolic.costs import best_width
from bqdask.symbolic.min_fill import Budget
from bqdask.symbolic.ordering import KktPattern, Order, best_order
from bqdask.symbolic.outline import Outline, outline

# The kernels' lists hold 32-bit offsets into one node's factor, and several for each sparse entry.
MOST_DENSE_ENTRIES, MOST_LISTED_ENTRIES = 2**31, 2**31 // 8
# In bytes, at the peak: the schedule for each sparse entry and for each entry of a term, in the first wiring and
# in any other; and the method's vectors for each of a node's positions.
LISTED_ENTRY, SCHUR_ENTRY, MAPPED_SCHUR_ENTRY, POSITION = 80, 160, 48, 96


class Shape(NamedTuple):
    """What a group's symbolic analysis starts from."""

    standard: Standard
    structure: KktPattern
    parent_interface: Ints  # (wiring, border) in the parent's interface


@dataclass(frozen=True, eq=False)
class Draft:
    """Lists are by group. Groups of one pattern share one Outline."""

    arrangement: Arrangement
    reductions: list[Reduced]
    skeleton: Skeleton
    scaling: Scaling  # its objective factor is negative for a maximization
    is_local: bool  # whether the factors will be in this process
    budget: Budget
    partitions: int = 0
    shapes: list[Shape] = field(default_factory=list)
    outlines: list[Outline] = field(default_factory=list)
    orders: dict[tuple[Any, ...], Order] = field(default_factory=dict)

    @cached_property
    def work(self) -> Floats:
        """(plan's node,) in one iteration."""
        work = np.empty(len(self.arrangement.tree.nodes))
        for group, found in zip(self.arrangement.groups, self.outlines, strict=True):
            work[group.nodes] = 1 + found.estimate.arithmetic + found.estimate.traffic
        return work

    @property
    def memory(self) -> int:
        return sum(self._memory)

    @property
    def fits(self) -> bool:
        return self._too_large() is None and self.memory <= 8 * self.budget.entries

    def check_fit(self) -> None:
        """Raises InputError, which names the node that needs the most."""
        given, too_large = self.arrangement.given, self._too_large()
        number = int(np.argmax(self._memory)) if too_large is None else too_large
        nodes, estimate = self.arrangement.groups[number].nodes, self.outlines[number].estimate
        entries = int(self.outlines[number].height.sum()) + estimate.schur_entries
        others = f", like each of {len(nodes) - 1:,} others," if len(nodes) > 1 else ""
        cause = f"Node {self.arrangement.label(nodes[0])!r}{others} has a factor of at least {entries:,} entries."
        if len(nodes) > 1:
            advice = (
                "A cluster (scheduler=...) spreads them over several machines; a sample of the scenarios needs less"
            )
        else:
            advice = "Use a machine with more memory, or state the model in smaller nodes that share fewer columns"
        task = f"solving this tree of {given.scenarios:,} scenario{'s' * (given.scenarios > 1)}"
        check_memory(self.memory, task, f"{cause} {advice}")
        if too_large is not None:
            raise InputError(
                f"{cause} That is {8 * entries // 10**6:,} MB, and more than one node may have. "
                "State the model in smaller nodes that share fewer columns"
            )

    def for_partitions(self, partitions: int) -> Draft:
        """More partitions leave fewer nodes to share a block, and dense tails may then be the better choice."""
        if self.partitions and self._sharing(partitions) == self._sharing(self.partitions):
            return self
        shapes, outlines = self._analyse(self._sharing(partitions))
        return replace(self, partitions=partitions, shapes=shapes, outlines=outlines)

    def _sharing(self, partitions: int) -> list[int]:
        """(group,) how many of its nodes will be in a partition; beyond a few blocks, it makes no difference."""
        return [min(-(-len(group.nodes) // partitions), 64) for group in self.arrangement.groups]

    def _analyse(self, sharing: list[int]) -> tuple[list[Shape], list[Outline]]:
        """Children come first: their terms decide the parent's pattern."""
        groups, kinds = self.arrangement.groups, Columns.of(self.reductions, self.skeleton)
        shapes: dict[int, Shape] = {}
        outlines: dict[int, Outline] = {}
        known: dict[tuple[Any, ...], Outline] = {}
        waiting: dict[int, list[int]] = {}  # for their parent
        for number in reversed(range(len(groups))):
            check_cancelled()
            group, reduced, children = groups[number], self.reductions[number], waiting.pop(number, [])
            inherited = sorted_distinct(
                np.concatenate([_NONE, *(shapes[child].standard.border.ravel() for child in children)])
            )
            standard = standardize(number, group, reduced, inherited, self.skeleton, kinds, self.scaling)
            coupled = []
            for child in children:
                shape = shapes[child] = shapes[child]._replace(
                    parent_interface=inherited.searchsorted(shapes[child].standard.border)
                )
                term = outlines[child].coupled
                coupled.append(
                    term.copies(standard.interface[shape.parent_interface][:, term.members - shape.structure.rows])
                )

            products = standard.form.product[standard.form.product[:, 0] != standard.form.product[:, 1]]
            cliques = Cliques.join([*coupled, Cliques.of_pairs(*products.T)]).among(standard.active).simplified()
            pattern = standard.active, standard.row, standard.column, standard.interface, cliques
            linked = sorted_distinct(np.append(standard.interface, products))
            structure = KktPattern(len(reduced.rows), standard.border.shape[1], standard.form.signed, *pattern, linked)
            if (key := structure.key()) not in self.orders:
                self.orders[key] = best_order(structure, self.budget)
            company = sharing[number], len(standard.border) > 1
            if (key, company) not in known:
                known[key, company] = outline(structure, self.orders[key], *company)
            shapes[number], outlines[number] = Shape(standard, structure, _ROOT_PORT), known[key, company]
            waiting.setdefault(group.parent, []).append(number)
        return list(shapes.values())[::-1], list(outlines.values())[::-1]

    @cached_property
    def _memory(self) -> list[int]:
        """(group,) the bytes that this process needs at the peak, roughly."""
        memory, scheduled = [], set()
        for group, shape, found in zip(self.arrangement.groups, self.shapes, self.outlines, strict=True):
            estimate, nodes = found.estimate, len(group.nodes)
            lists = LISTED_ENTRY * (estimate.sparse_entries + len(shape.structure.row)) * (id(found) not in scheduled)
            scheduled.add(id(found))
            lanes = nodes + -nodes % best_width(nodes, shape.standard.size)
            sparse = 8 * estimate.sparse_entries + POSITION * (shape.standard.size + shape.standard.form.bounds)
            held = lanes * sparse + nodes * 8 * estimate.dense_entries
            term = (SCHUR_ENTRY + MAPPED_SCHUR_ENTRY * (len(shape.parent_interface) - 1)) * estimate.schur_entries
            memory.append(lists + term + held * self.is_local)
        return memory

    def _too_large(self) -> int | None:
        for number, (sparse, dense, term, *_) in enumerate(found.estimate for found in self.outlines):
            if sparse + term >= MOST_LISTED_ENTRIES or sparse + dense >= MOST_DENSE_ENTRIES:
                return number
        return None


def draft_of(arrangement: Arrangement, is_local: bool, reduce: bool = True, multiply_adds: float = np.inf) -> Draft:
    """The ordering of a node that needs more than `multiply_adds`, or more memory than there is, is cut short."""
    groups = arrangement.groups
    reductions = []
    for group in groups:
        check_cancelled()
        reductions.append(presolve(group) if reduce else unreduced(group))
    skeleton = skeleton_of(groups)
    scaling = find_scaling(groups, reductions, skeleton)
    scaling = scaling._replace(objective=scaling.objective * arrangement.given.sign)
    budget = Budget(available_memory() / 8 if is_local else MOST_DENSE_ENTRIES, multiply_adds)
    return Draft(arrangement, reductions, skeleton, scaling, is_local, budget).for_partitions(2)


_NONE, _ROOT_PORT = np.zeros(0, np.int64), np.zeros((1, 0), np.int64)
