"""Parallel columns whose values cancel, as in a split free variable; and parallel rows whose duals do.

Taking the same amount off both sides changes no row, cost or reduced cost, so each node does that by itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bqdask.bq.forest import Message
from bqdask.bq.tasks import Runner, Sweep
from bqdask.groups.group import Group
from bqdask.groups.skeleton import Skeleton
from bqdask.parameters import CLEANING
from bqdask.plan.plan import Plan
from bqdask.solver.cycles import Cycles
from bqdask.support.arrays import Bools, Floats, Ints


class Parallels(NamedTuple):
    """Rows or columns of one group that are multiples of each other, class by class."""

    position: Ints  # (line,) in a node's vector
    multiple: Floats  # (line, 1)
    aim: Floats  # (line, 1) the value nearest zero that its bounds allow
    label: Ints  # (line,) its class, ascending

    @staticmethod
    def of(position: Ints, hashes: Floats, aim: Floats, sides: Bools) -> Parallels:
        """The classes that can cancel. `sides` is (2, line): whether a value may lie above its aim, and below."""
        lines = np.flatnonzero(sides.any(axis=0) & hashes.all(axis=0))
        ratios = np.divide(*hashes[:, lines])
        lines, ratios = lines[ratios.argsort(kind="stable")], np.sort(ratios)
        label: Ints = np.cumsum(np.diff(ratios, prepend=ratios[:1]) > CLEANING.parallel * abs(ratios), dtype=np.int64)
        adds, takes = (np.bincount(label, side) for side in np.where(hashes[0] > 0, sides, sides[::-1])[:, lines])
        kept = ((np.bincount(label) > 1) & (adds * takes > 0))[label]
        lines, label = lines[kept], np.unique(label[kept], return_inverse=True)[1]
        return Parallels(position[lines], hashes[0, lines, None], aim[lines, None], label)

    def cancel(self, lanes: Floats) -> None:
        excess, starts = lanes[:, self.position] - self.aim, np.flatnonzero(np.diff(self.label, prepend=-1))
        terms = excess * self.multiple
        up, down = (np.add.reduceat(np.maximum(side, 0.0), starts, axis=1)[:, self.label] for side in (terms, -terms))
        own, other = np.where(terms > 0, up, down), np.where(terms > 0, down, up)
        kept = np.divide(own - other, own, out=np.zeros_like(own), where=own > other)
        lanes[:, self.position] = np.where(other > 0, self.aim + kept * excess, lanes[:, self.position])


class Cancel(Sweep):
    """From what `Price` leaves, and each Batch with its nodes' length, and Parallels or Cycles; leaves the same."""

    name, results = "cancel", 1

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        (v, costs), batches = inputs
        v = v.copy()
        for batch, length, lines in batches:
            lines.cancel(batch.lanes(v, part.forest.blocks["vector"][batch.first_block], length))
        return ((v, costs),), Message(None)


def cancelled(
    runner: Runner, plan: Plan, groups: list[Group], skeleton: Skeleton, sides: list[Bools], priced: Any
) -> Any:
    """From the presolved and scaled `groups`, and their columns' `sides`. None if no lines can cancel."""
    (row_hashes, column_hashes), found = _hashes(groups, skeleton), []
    is_bounded, lengths = np.concatenate([group.is_bounded for group in groups]), np.zeros(skeleton.column_start[-1])
    for at in skeleton.coordinates:
        np.add.at(lengths, at.column, 1.0 * is_bounded[at.row])
        lengths[at.slots[at.slots >= 0]] = np.inf
    for number, (group, program, at) in enumerate(zip(groups, plan.programs, skeleton.coordinates, strict=True)):
        rows, columns, standard = skeleton.rows(number), skeleton.columns(number), program.standard
        signs = np.isfinite([group.row_lower.base, group.row_upper.base]) & ~skeleton.is_linking[rows]
        aim, most = (np.clip(0.0, *ends) for ends in zip(group.lower.extremes(), group.upper.extremes(), strict=True))
        own_sides = sides[number] & (aim == most)
        kinds: list[Parallels | Cycles] = [
            Parallels.of(standard.is_kept.cumsum() - 1, row_hashes[:, rows], np.zeros(group.rows), signs),
            Parallels.of(standard.position, column_hashes[:, columns], aim, own_sides),
        ]
        entries = np.flatnonzero((group.lag == 0) & is_bounded[at.row])
        is_arc = (lengths[columns] == 2) & (np.bincount(group.column[entries], minlength=group.columns) == 2)
        is_arc &= own_sides.any(axis=0) & (group.c.magnitude() == 0)
        if len(entries := entries[is_arc[group.column[entries]]]):
            unscaled, scale = plan.arrangement.groups[number], plan.factors.column[columns]
            kinds.append(Cycles.of(unscaled, entries, standard.position, scale, aim, own_sides))
        found.append([(program.layout.length, one) for one in kinds if len(one.position)])
    batches = [[(batch, *one) for batch in own for one in found[batch.group]] for own in plan.batches]
    return runner.run(Cancel(), priced, runner.put(batches))[1] if any(found) else None


def _hashes(groups: list[Group], skeleton: Skeleton) -> tuple[Floats, Floats]:
    """(2, line) for the skeleton's rows, and for its columns with their costs.

    Each is a random linear function of a line's entries in all variants, so parallel lines have the same ratio.
    """
    random, is_bounded = np.random.default_rng(0), np.concatenate([group.is_bounded for group in groups])
    rows, columns = np.zeros((2, skeleton.row_start[-1])), np.zeros((2, skeleton.column_start[-1]))
    for by_row, by_column in zip(rows, columns, strict=True):
        y, x = random.normal(size=len(by_row)) * is_bounded, random.normal(size=len(by_column))
        for number, (group, at) in enumerate(zip(groups, skeleton.coordinates, strict=True)):
            values, costs = group.values.base.copy(), group.c.base.copy()
            for mixed, vector in (values, group.values), (costs, group.c):
                shares = random.random((len(vector.values), 1))
                mixed[vector.slots] += (shares * (vector.values - mixed[vector.slots])).mean(axis=0)
            np.add.at(by_row, at.row, values * x[at.column])
            np.add.at(by_column, at.column, values * y[at.row])
            factors = random.normal(size=group.origins.nodes.shape[1:])  # each origin has its own probability
            by_column[skeleton.columns(number)] += factors[group.origins.of_column] * costs
            slots = at.slots[at.slots >= 0]  # which of these an entry is in depends on the node
            by_column[slots] += random.normal(size=len(slots))
    return rows, columns
