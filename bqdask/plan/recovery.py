"""From the parts' lanes back to the user's rows, columns, units and sense."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bqdask.plan.batch import Batch
from bqdask.plan.plan import Plan
from bqdask.plan.presolve import restore_duals
from bqdask.support.arrays import Floats, Ints

# Nodes are converted about this many numbers at a time, which stay in cache.
CHUNK = 1 << 16


class Solution(NamedTuple):
    """Of some nodes of one group."""

    nodes: Ints
    x: Floats  # (node, column)
    duals: Floats  # (node, row)
    reduced_costs: Floats  # (node, column)


def recover(plan: Plan, part: int, v: Floats, g: Floats) -> Iterator[Solution]:
    """`v` is a part's vector of unknowns, and `g` has its reduced costs at the positions of x."""
    objective = plan.scaling.objective
    for whole in plan.batches[part]:
        group, reduced, program = (
            plan.groups[whole.group],
            plan.reductions[whole.group],
            plan.programs[whole.group],
        )
        length, position = program.layout.length, program.standard.position
        column_scale = plan.scaling.column[plan.skeleton.columns(whole.group)]
        row_scale = plan.scaling.row[plan.skeleton.rows(whole.group)][reduced.rows]
        for batch in chunks(whole, length):
            variant = group.variant[batch.members]
            unknowns, costs = (batch.load(plan.lanes(part, batch, array)) for array in (v, g))
            x = unknowns.take(position, axis=1) * column_scale
            lower, upper = (bound.for_variants(variant).table() for bound in (reduced.lower, reduced.upper))
            np.minimum(np.maximum(x, lower, out=x), upper, out=x)
            duals = np.zeros((len(variant), group.rows))
            duals[:, reduced.rows] = unknowns[:, : len(reduced.rows)] * (row_scale * abs(objective))
            reduced_costs = costs.take(position, axis=1) * (abs(objective) / column_scale)
            restore_duals(group, reduced, variant, duals, reduced_costs)
            if objective < 0:
                duals, reduced_costs = 0.0 - duals, 0.0 - reduced_costs
            yield Solution(group.nodes[batch.members], x, duals, reduced_costs)


def chunks(batch: Batch, length: int) -> Iterator[Batch]:
    blocks = max(CHUNK // (batch.width * length + 1), 1)
    for first in range(0, batch.blocks, blocks):
        members = batch.members[first * batch.width : (first + blocks) * batch.width]
        yield batch._replace(members=members, first_block=batch.first_block + first)
