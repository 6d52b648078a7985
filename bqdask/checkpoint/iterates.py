"""Between a part's iterate, in lanes and scaled, and a State. Scales are powers of two, so no bit is lost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bqdask.checkpoint.file import State
from bqdask.checkpoint.pairs import Side, sides_of
from bqdask.ipm.state import Iterate
from bqdask.plan.batch import Batch
from bqdask.plan.plan import Plan
from bqdask.plan.recovery import chunks
from bqdask.support.arrays import Floats, Ints, sorted_distinct
from bqdask.support.spool import unload


def export_part(plan: Plan, state: State, part: int, iterate: Sequence[Any]) -> None:
    arrangement, objective = plan.arrangement, plan.scaling.objective
    for batch, sides, lanes in _batches(plan, part, Iterate(*iterate)):
        standard, rows = plan.programs[batch.group].standard, plan.reductions[batch.group].rows
        nodes, (v, z, weight) = plan.groups[batch.group].nodes[batch.members], map(batch.load, lanes)
        column_scale = plan.scaling.column[plan.skeleton.columns(batch.group)]
        row_scale = plan.scaling.row[plan.skeleton.rows(batch.group)][rows]
        state.weight[arrangement.origins_of(plan.groups[batch.group], batch.members)] = weight
        arrangement.columns.scatter(state.x, nodes, v.take(standard.position, axis=1) * column_scale)
        state.y[arrangement.rows.places(nodes, rows)] = v[:, : len(rows)] * (row_scale * objective)
        for side in sides:
            (slack, dual), places = getattr(state, side.name), side.places(plan, nodes)
            slack[places] = v.take(side.position, axis=1) * side.scale
            dual[places] = z.take(side.position - standard.form.signed, axis=1) * (abs(objective) / side.scale)
        unload(state.x)


class StoredIterates(Sequence[Iterate]):
    """Each part's iterate, made only when it is asked for.

    The State may come from a release with another presolve. A pair that it lacks is put on the central path.
    """

    def __init__(self, plan: Plan, state: State, mu: float) -> None:
        self._plan, self._state, self._mu = plan, state, mu / abs(plan.scaling.objective)

    def __len__(self) -> int:
        return len(self._plan.parts)

    def __getitem__(self, part: Any) -> Any:
        plan, forest = self._plan, self._plan.parts[part].forest
        sizes = forest.sizes.vector, plan.parts[part].pair_at[-1], plan.parts[part].weight_at[-1]
        iterate = Iterate(*map(np.zeros, sizes))
        for batch, sides, lanes in _batches(plan, part, iterate):
            nodes = plan.groups[batch.group].nodes[batch.members]
            tables = *self._unknowns(batch.group, nodes, sides), self._weights(batch.group, nodes)
            for view, table in zip(lanes, tables, strict=True):
                batch.store(view, 0, table)
            unload(self._state.x)
        return iterate

    def _unknowns(self, group: int, nodes: Ints, sides: list[Side]) -> tuple[Floats, Floats]:
        """(node, position) v, and (node, pair) z."""
        plan, state, objective = self._plan, self._state, self._plan.scaling.objective
        standard, rows = plan.programs[group].standard, plan.reductions[group].rows
        signed, v = standard.form.signed, np.zeros((len(nodes), plan.programs[group].layout.length))
        z, products = np.zeros_like(v[:, signed:]), self._mu * self._weights(group, nodes)
        v[:, : len(rows)] = self._y(group, nodes, rows)
        for side in sides:
            s = getattr(state, side.name).slack[side.places(plan, nodes)] / side.scale
            if not (s > 0).all():
                centered = products[:, standard.form.origin[side.position]]
                s = np.where(s > 0, s, np.maximum(self._room(group, nodes, side) / side.scale, centered**0.5))
            v[:, side.position] = s
        v[:, standard.position] = self._x(group, nodes, np.arange(len(standard.position)))
        v[:, len(rows) : len(rows) + standard.border.shape[1]] = self._border(group, nodes)
        for side in sides:
            dual = getattr(state, side.name).dual[side.places(plan, nodes)] * (side.scale / abs(objective))
            centered = products[:, standard.form.origin[side.position]]
            z[:, side.position - signed] = np.where(dual > 0, dual, centered / v[:, side.position])
        return v, z

    def _x(self, group: int, nodes: Ints, columns: Ints) -> Floats:
        """(node, column), scaled. It depends on the node alone, so that its copies in borders are exact."""
        plan, reduced, standard = (
            self._plan,
            self._plan.reductions[group],
            self._plan.programs[group].standard,
        )
        x = self._state.x[plan.arrangement.columns.places(nodes, columns)]
        fixed = reduced.fixed[columns]
        x[:, fixed] = reduced.lower.take(columns[fixed]).for_variants(self._variants(group, nodes)).table()
        x /= plan.scaling.column[plan.skeleton.columns(group)][columns]
        is_outside = (standard.position[columns] >= standard.form.signed) & (x <= 0)
        weights = self._weights(group, nodes)[:, plan.groups[group].column_origin[columns]]
        return np.where(is_outside, (self._mu * weights) ** 0.5, x)

    def _y(self, group: int, nodes: Ints, rows: Ints) -> Floats:
        """(node, row), scaled."""
        plan = self._plan
        scale = plan.scaling.row[plan.skeleton.rows(group)][rows] * plan.scaling.objective
        return self._state.y[plan.arrangement.rows.places(nodes, rows)] / scale

    def _border(self, group: int, nodes: Ints) -> Floats:
        plan, skeleton = self._plan, self._plan.skeleton
        wirings = plan.groups[group].wiring.of_variants(self._variants(group, nodes))
        border = plan.programs[group].standard.border[wirings]
        table = np.empty(border.shape)
        while (group := plan.groups[group].parent) >= 0:
            nodes, theirs = plan.arrangement.tree.parent[nodes], skeleton.is_of(group, border[0])
            ancestors, lines = sorted_distinct(nodes), sorted_distinct(border[:, theirs].ravel())
            y = self._y(group, ancestors, ~lines[lines < 0] - skeleton.row_start[group])
            x = self._x(group, ancestors, lines[lines >= 0] - skeleton.column_start[group])
            table[:, theirs] = np.hstack([y, x])[
                ancestors.searchsorted(nodes)[:, None], lines.searchsorted(border[:, theirs])
            ]
        return table

    def _room(self, number: int, nodes: Ints, side: Side) -> Floats:
        """(node, pair) from the stored x to each bound, in the user's units."""
        plan, group, variants = self._plan, self._plan.groups[number], self._variants(number, nodes)
        if side.is_of_rows:
            columns, values = plan.arrangement.matrices(group, group.nodes.searchsorted(nodes))
            activity = np.zeros((len(nodes), group.rows))
            np.add.at(activity.T, group.row, (self._state.x[columns] * values).T)
            value, bound = activity[:, side.line], getattr(group, side.name)
        else:
            value, bound = (
                self._state.x[side.places(plan, nodes)],
                getattr(plan.reductions[number], side.name),
            )
        above = value - bound.take(side.line).for_variants(variants).table()
        return above if side.name.endswith("lower") else -above

    def _weights(self, number: int, nodes: Ints) -> Floats:
        """(node, origin)"""
        group = self._plan.groups[number]
        return self._state.weight[self._plan.arrangement.origins_of(group, group.nodes.searchsorted(nodes))]

    def _variants(self, number: int, nodes: Ints) -> Ints:
        group = self._plan.groups[number]
        return group.variant[group.nodes.searchsorted(nodes)]


def _batches(plan: Plan, part: int, iterate: Iterate) -> Iterator[tuple[Batch, list[Side], Iterate]]:
    """A few nodes at a time, with their (block, position, lane) in each of the iterate's arrays."""
    for whole in plan.batches[part]:
        program, sides = plan.programs[whole.group], sides_of(plan, whole.group)
        for batch in chunks(whole, program.layout.length):
            first, pairs = batch.first_block, program.layout.length - program.standard.form.signed
            z = batch.lanes(iterate.z, plan.parts[part].pair_at[first], pairs)
            weight = batch.lanes(iterate.weight, plan.parts[part].weight_at[first], program.standard.form.origins)
            yield batch, sides, Iterate(plan.lanes(part, batch, iterate.v), z, weight)
