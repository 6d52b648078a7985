"""Scaling of rows, columns and the objective. A group's nodes share their factors, and so still share their data."""

from typing import NamedTuple

import numpy as np

from bqdask.groups.group import Group
from bqdask.groups.skeleton import Coordinates, Skeleton
from bqdask.groups.varying import Varying
from bqdask.model.point import Point
from bqdask.parameters import SCALING, STOPPING
from bqdask.support.arrays import Bools, Floats, Ints


class Scaling(NamedTuple):
    """Of one group. It makes a minimization of `row * A * column`, `row * b` and `column * c / objective`."""

    row: Floats
    column: Floats
    objective: float  # negative for a maximization
    entry: Varying  # the factor of each entry, whose row or column may be an ancestor's
    product: Floats  # and of each of Q's Products

    def apply(self, group: Group) -> Group:
        return group._replace(
            values=group.values.times_varying(self.entry),
            c=group.c.times(self.column / self.objective),
            lower=group.lower.times(1 / self.column),
            upper=group.upper.times(1 / self.column),
            row_lower=group.row_lower.times(self.row),
            row_upper=group.row_upper.times(self.row),
            squares=group.squares and group.squares.times(self.column**2 / self.objective),
            products=group.products._replace(values=group.products.values.times(self.product / self.objective)),
        )

    def forward(self, point: Point) -> Point:
        return _rescaled(point, 1 / self.row, 1 / self.column, 1 / self.objective)

    def backward(self, point: Point) -> Point:
        return _rescaled(point, self.row, self.column, self.objective)


def _rescaled(point: Point, row: Floats, column: Floats, objective: float) -> Point:
    dual = np.multiply if objective > 0 else lambda values, factors: values * factors + 0.0  # no -0
    return point.mapped(
        lambda x: x * column,
        lambda y: dual(y, row * objective),
        lambda z: dual(z, objective / column),
        lambda activity: activity / row,
    )


class ScaleFactors(NamedTuple):
    """Of the whole skeleton. All are powers of two, so scaling loses no bit."""

    row: Floats
    column: Floats
    objective: float
    largest_bound: float  # of a row or a column, scaled
    largest_cost: float

    def of_group(self, number: int, group: Group, skeleton: Skeleton) -> Scaling:
        at = skeleton.coordinates[number]
        entry = Varying(self.row[at.row] * self.column[at.column])
        by_map = Varying.of(self.row[at.mapped_row] * self.column[at.mapped_column])
        if len(by_map.slots):
            entry = entry.put(at.mapped, by_map.for_variants(group.maps.of_variant))
        own = self.row[skeleton.rows(number)], self.column[skeleton.columns(number)]
        return Scaling(*own, self.objective, entry, self.column[at.products].prod(axis=0))


class _Sizes(NamedTuple):
    row: Ints  # (entry,)
    column: Ints
    size: Floats
    shares: Floats  # (2, entry) how much it counts for its row, and for its column


def residual_unit(one: Floats | float) -> Floats:
    """The least that a residual is measured against, given what the user's 1 is when scaled."""
    return np.maximum(np.minimum(one, 1.0), STOPPING.smallest_unit * one)


def find_scale_factors(groups: list[Group], skeleton: Skeleton, sign: float) -> ScaleFactors:
    """Make the entries, and the typical right-hand side and cost, about 1."""
    sizes, sides, costs, bounds = _magnitudes(groups, skeleton)
    scaling = _factors(groups, sign, sizes, sides, costs, bounds)
    if all(group.squares is None for group in groups):
        return scaling
    # A square costs as much as its slope at the column's typical value, which is known only now.
    squares = np.concatenate([(group.squares or Varying(0 * group.c.base)).magnitude() for group in groups])
    for group, (one, other) in zip(groups, (at.products for at in skeleton.coordinates), strict=True):
        np.add.at(squares, one[one == other], group.products.values.magnitude()[one == other])
    squares[np.concatenate([group.is_fixed for group in groups])] = 0.0
    return _factors(groups, sign, sizes, sides, np.maximum(costs, squares * scaling.column), bounds)


def _factors(
    groups: list[Group], sign: float, sizes: _Sizes, sides: Floats, costs: Floats, bounds: Floats
) -> ScaleFactors:
    row, column, size, shares = sizes
    rows, columns = len(sides), len(costs)
    sides = np.where(_far_limits(groups, sides, bounds), 0.0, sides)
    # The right-hand side counts as one more column and the costs as one more row, which ties together the units
    # of blocks that share no entry.
    given, priced = np.flatnonzero(sides), np.flatnonzero(costs)
    row_log, column_log = _even_out(
        np.concatenate([row, given, np.full(len(priced), rows)]),
        np.concatenate([column, np.full(len(given), columns), priced]),
        np.log2(np.concatenate([size, sides[given], costs[priced]])),
        np.pad(shares, ((0, 0), (0, len(given) + len(priced))), constant_values=1.0),
        (rows + 1, columns + 1),
    )
    row_log, column_log = row_log[:-1], column_log[:-1]
    # One Ruiz pass draws in the largest entries. More would let single outliers decide.
    scaled = np.log2(size) + row_log[row] + column_log[column]
    row_log -= _largest(row, scaled, rows) / 2
    column_log -= _largest(column, scaled, columns) / 2

    primal = _typical(sides, row_log) if len(given) else _typical(_without_repeats(bounds), -column_log)
    row_log, column_log = row_log - primal, column_log + primal
    row_scale, column_scale = 2.0 ** row_log.round(), 2.0 ** column_log.round()
    objective = 2.0 ** round(_typical(costs, column_log))
    largest_bound = max(
        _largest_finite([end for group in groups for end in (group.row_lower, group.row_upper)], row_scale),
        _largest_finite([end for group in groups for end in (group.lower, group.upper)], 1 / column_scale),
    )
    largest_cost = float((costs * column_scale).max(initial=objective)) / objective
    return ScaleFactors(row_scale, column_scale, sign * objective, largest_bound, largest_cost)


def _without_repeats(sizes: Floats) -> Floats:
    """Zero in their place. One number that stands for "no limit" can be most of the bounds."""
    first, once = np.unique(sizes, return_index=True)[1], np.zeros_like(sizes)
    once[first] = sizes[first]
    return once


def _largest_finite(ends: list[Varying], scale: Floats) -> float:
    """Of lower and upper bounds in turn, scaled; but at least 1."""
    sizes = np.array([np.concatenate([end.magnitude() for end in ends[side::2]]) for side in (0, 1)]) * scale
    return float(sizes[sizes < np.inf].max(initial=1.0))


def _magnitudes(groups: list[Group], skeleton: Skeleton) -> tuple[_Sizes, Floats, Floats, Floats]:
    """The entries that presolve has left, and the size of each row's side and each column's cost and bound."""
    kept = np.concatenate([group.is_bounded for group in groups])
    fixed = np.concatenate([group.is_fixed for group in groups])
    by_group = zip(*map(_sizes, groups, skeleton.coordinates), strict=True)
    row, column, size, shares = (np.concatenate(field, axis=-1) for field in by_group)
    if skeleton.is_linking.any():
        size = np.where(skeleton.is_linking[row], size * _rarity(groups, row, column), size)
    lower = np.concatenate([group.lower.magnitude() for group in groups])
    upper = np.concatenate([group.upper.magnitude() for group in groups])

    sides = np.concatenate([np.minimum(group.row_lower.magnitude(), group.row_upper.magnitude()) for group in groups])
    settled = kept[row] & fixed[column]
    sides = np.where(kept & (sides < np.inf), sides, 0.0)
    sides += np.bincount(row[settled], size[settled] * lower[column[settled]], len(kept))
    costs = np.where(fixed, 0.0, np.concatenate([group.c.magnitude() for group in groups]))
    bounds = np.where((lower > 0) & (lower < upper), lower, np.where(fixed | (upper == np.inf), 0.0, upper))
    costs[costs < SCALING.negligible * min(1.0, costs.max(initial=0.0))] = 0.0
    sides[sides < SCALING.negligible * min(1.0, bounds.max(initial=0.0))] = 0.0
    for vector in (sides, bounds):
        vector[vector < min(SCALING.solver_noise, SCALING.solver_noise**2 * vector.max(initial=0.0))] = 0.0

    neighbours = np.maximum(_largest(row, size, len(kept))[row], _largest(column, size, len(fixed))[column])
    live = kept[row] & ~fixed[column] & (size > SCALING.negligible * np.minimum(neighbours, 1.0))
    return _Sizes(row[live], column[live], size[live], shares[:, live]), sides, costs, bounds


def _rarity(groups: list[Group], row: Ints, column: Ints) -> Floats:
    """(entry,) how many times lighter its column's node is than its row's.

    A node's costs and duals are about as large as its weight. So is, ideally, its entry in a row across scenarios.
    """
    weights = [group.origins.weights[:, :, -1].max(axis=0) for group in groups]
    of_row = np.concatenate([own[group.origins.of_row] for own, group in zip(weights, groups, strict=True)])
    of_column = np.concatenate([own[group.origins.of_column] for own, group in zip(weights, groups, strict=True)])
    return np.maximum(of_row[row] / of_column[column], 1.0)


def _sizes(group: Group, at: Coordinates) -> _Sizes:
    """An entry in a slot comes once for each index map, and all those together count once for the group's own line."""
    size, maps = group.values.magnitude(), len(at.slots)
    if not len(at.mapped):
        return _Sizes(at.row, at.column, size, np.ones((2, len(size))))
    by_map, plain = np.zeros(at.mapped_row.shape), np.delete(np.arange(len(size)), at.mapped)
    np.maximum.at(by_map, group.maps.of_variant, abs(group.values.take(at.mapped).table()))
    is_linking = np.tile(group.lag[at.mapped] < 0, maps)
    return _Sizes(
        np.append(at.row[plain], at.mapped_row),
        np.append(at.column[plain], at.mapped_column),
        np.append(size[plain], by_map),
        np.hstack([np.ones((2, len(plain))), np.where([is_linking, ~is_linking], 1.0, 1 / maps)]),
    )


def _far_limits(groups: list[Group], sides: Floats, bounds: Floats) -> Bools:
    demanding = np.concatenate([(group.row_lower.base > 0) | (group.row_upper.base < 0) for group in groups])
    demands = np.sort(sides[demanding & (sides > 0)])
    limits = np.append(sides, bounds)
    typical = demands[len(demands) // 2] if len(demands) else limits[limits > 0].min(initial=np.inf)
    return ~demanding & (sides > SCALING.far * typical)


def _even_out(row: Ints, column: Ints, size: Floats, shares: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Bring each row's and column's mean logarithm to zero, with Huber's weights."""
    (row_log, column_log), shares = map(np.zeros, shape), SCALING.ordinary * shares
    for _ in range(SCALING.passes):
        for log, line, share in zip((row_log, column_log), (row, column), shares, strict=True):
            scaled = size + row_log[row] + column_log[column]
            weight = share / np.maximum(abs(scaled), SCALING.ordinary)
            log -= np.bincount(line, weight * scaled, len(log)) / (np.bincount(line, weight, len(log)) + 1e-300)
    return row_log, column_log


def _largest(line: Ints, values: Floats, lines: int) -> Floats:
    """In each line, or 0 where it has no entry."""
    largest = np.full(lines, -np.inf)
    np.maximum.at(largest, line, values)
    return np.where(largest > -np.inf, largest, 0.0)


def _typical(sizes: Floats, log_scale: Floats) -> float:
    """The median logarithm of the scaled sizes that are not zero."""
    logs = np.sort(np.log2(sizes[sizes > 0]) + log_scale[sizes > 0])
    return float(logs[len(logs) // 2]) if len(logs) else 0.0
