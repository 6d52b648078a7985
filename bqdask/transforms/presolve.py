"""A light presolve, one group at a time: free, empty, redundant, singleton and forcing rows.

A reduction is made only if it holds at every node of the group, so the pattern stays shared. Rows that touch
another node stay, so postsolve can restore a node's duals from its own data. A row that cannot be met stays too: the
solver then proves it. Every line keeps its place: a removed row becomes free, and the factorization leaves out free
rows and fixed columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.groups.group import Group
from bqdask.groups.varying import Varying
from bqdask.model.by_node import Entries
from bqdask.model.point import Point
from bqdask.parameters import PRESOLVE
from bqdask.support.arrays import Bools, Floats, Ints


class _Removal(NamedTuple):
    """Rows whose duals come back from the reduced costs of their live columns. No two share such a column."""

    rows: Ints  # (row,)
    at_lower: Varying  # (row,) 1 if its dual may be positive, and else 0
    at_upper: Varying  # likewise, negative
    live: Entries  # in the columns that were not yet fixed
    transposed: Entries  # all of the rows' entries

    def restore(self, y: Floats, z: Floats) -> None:
        """In the tables of a minimization: give the rows their duals, and take those off the reduced costs."""
        ratios, starts = z[:, self.live.column] / self.live.values, self.live.row.searchsorted(self.rows)
        rise, fall = np.maximum.reduceat(ratios, starts, axis=1), np.minimum.reduceat(ratios, starts, axis=1)
        y[:, self.rows] = self.at_lower.table() * np.maximum(rise, 0.0) + self.at_upper.table() * np.minimum(fall, 0.0)
        column, row, a = self.transposed
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        before = z[:, column[starts]]
        after = before - np.add.reduceat(y[:, row] * a, starts, axis=1)
        # What cancels must be exactly zero, or its rounding error would press on a bound that may be far away.
        z[:, column[starts]] = np.where(abs(after) > PRESOLVE.same * abs(before), after, 0.0)


class Presolve(NamedTuple):
    """Of one group. To map the tables of some nodes, it must first be restricted to their variants."""

    removed: Ints  # rows
    lower: Varying
    upper: Varying
    bound_weight: Floats  # (column,) the largest coefficient of a row that became its bound, or 1
    removals: tuple[_Removal, ...]
    sign: float

    def apply(self, group: Group) -> Group:
        free = Varying(np.full(len(self.removed), np.inf))
        row_lower, row_upper = (
            group.row_lower.put(self.removed, Varying(-free.base)),
            group.row_upper.put(self.removed, free),
        )
        return group._replace(lower=self.lower, upper=self.upper, row_lower=row_lower, row_upper=row_upper)

    def forward(self, point: Point) -> Point:
        """The duals of removed rows are ignored from here on."""
        return point

    def backward(self, point: Point) -> Point:
        """A solution also moves into its bounds, which the method meets only to its tolerance."""
        if point.z is None:
            return point
        x = point.x if point.is_ray else np.minimum(np.maximum(point.x, self.lower.table()), self.upper.table())
        if not self.removals:
            return point._replace(x=x)
        y, z = self.sign * point.y, self.sign * point.z
        for removal in reversed(self.removals):
            removal.restore(y, z)
        return point._replace(x=x, y=self.sign * y + 0.0, z=self.sign * z + 0.0)  # the sum turns -0 into 0


def find_presolve(group: Group, must_stay: Bools, sign: float) -> Presolve:
    """The rows in which descendants have entries `must_stay`."""
    state = _Reducer(group.with_entries(np.flatnonzero(group.lag >= 0)) if (group.lag < 0).any() else group, must_stay)
    for _ in range(PRESOLVE.rounds):
        if not (state.candidate.any() and state.reduce()):
            break
    removed = np.flatnonzero(group.is_bounded & ~state.kept)
    return Presolve(removed, state.lower, state.upper, state.bound_weight, tuple(state.removals), sign)


class _Reducer:
    def __init__(self, group: Group, must_stay: Bools) -> None:
        self.group, self.lower, self.upper = group, group.lower, group.upper
        self.fixed, self.kept = group.is_fixed, group.is_bounded
        self.candidate = self.kept & ~must_stay
        self.candidate[group.row[(group.lag > 0) | ~group.values.steady()]] = False
        size, largest = abs(group.values.base), np.zeros(group.rows)
        np.maximum.at(largest, group.row, size)
        self.candidate[group.row[size < PRESOLVE.widest_row * largest[group.row]]] = False
        self.bound_weight = np.ones(group.columns)
        self.removals: list[_Removal] = []

    def reduce(self) -> bool:
        """One round. Returns whether it removed a row."""
        group = self.group
        entries = np.flatnonzero(self.candidate[group.row])
        row, column, a = group.row[entries], group.column[entries], group.values.base[entries]
        live, unsteady = ~self.fixed[column], ~(self.lower.steady() & self.upper.steady())[column]
        lower, upper = self.lower.base[column], self.upper.base[column]

        def sums(summands: Floats | Bools) -> Floats:
            return np.bincount(row, summands, group.rows).astype(np.float64)

        least, most = sums(a * np.where(a > 0, lower, upper)), sums(a * np.where(a > 0, upper, lower))
        settled = a * np.where(live, 0.0, lower)
        row_lower, row_upper = group.row_lower.base, group.row_upper.base
        noise = PRESOLVE.same * sums(abs(settled))
        steady = self.candidate & group.row_lower.steady() & group.row_upper.steady() & (sums(unsteady) == 0)

        redundant = steady & (least >= row_lower - noise) & (most <= row_upper + noise)
        singleton = self.candidate & ~redundant & (sums(live) == 1) & (sums(unsteady & ~live) == 0)
        at_upper, at_lower = _meets(least, row_upper, noise), _meets(most, row_lower, noise)
        forcing = steady & ~redundant & ~singleton & (at_lower | at_upper)
        if not (redundant | singleton | forcing).any():
            return False
        self._drop(redundant)

        # Each column serves one row a round, and a row goes only if it has all its columns.
        wanted = live & (singleton | forcing)[row]
        owner = np.full(group.columns, group.rows)
        np.minimum.at(owner, column[wanted], row[wanted])
        wanted &= (sums(wanted & (owner[column] != row)) == 0)[row]
        if (chosen := wanted & singleton[row]).any():
            self._turn_into_bounds(entries[chosen], sums(settled)[row[chosen]])
        if (chosen := wanted & forcing[row]).any():
            self._force(entries[chosen], at_upper)
        self.fixed = self.lower.equals(self.upper)
        return True

    def _drop(self, rows: Ints | Bools) -> None:
        self.kept[rows] = self.candidate[rows] = False

    def _remove(self, rows: Ints, at_lower: Bools, at_upper: Bools, live: Ints) -> None:
        self._drop(rows)
        if len(rows):
            entries = Entries(self.group.row, self.group.column, self.group.values.base)
            row, column, a = entries.take(np.isin(entries.row, rows))
            transposed = Entries(column, row, a).take(column.argsort(kind="stable"))
            signs = Varying.of(at_lower.astype(float)), Varying.of(at_upper.astype(float))
            self.removals.append(_Removal(rows, *signs, entries.take(live), transposed))

    def _turn_into_bounds(self, entries: Ints, settled: Floats) -> None:
        group = self.group
        rows, columns, a = group.row[entries], group.column[entries], group.values.base[entries]
        ends = [(side.take(rows).table() - settled) / a for side in (group.row_lower, group.row_upper)]
        low, high, old_lower, old_upper = np.broadcast_arrays(
            np.minimum(*ends), np.maximum(*ends), self.lower.take(columns).table(), self.upper.take(columns).table()
        )
        lower, upper = np.maximum(low, old_lower), np.minimum(high, old_upper)
        touching = _meets(lower, upper, PRESOLVE.same * abs(settled / a))
        point = np.clip(lower, old_lower, old_upper)
        lower, upper = np.where(touching, point, lower), np.where(touching, point, upper)
        self.candidate[rows] = False

        sound = np.flatnonzero((lower <= upper).all(axis=0))
        gave_lower, gave_upper = (low > old_lower)[:, sound], (high < old_upper)[:, sound]
        rows, columns, a = rows[sound], columns[sound], a[sound]
        self.lower = self.lower.put(columns, Varying.of(lower[:, sound]))
        self.upper = self.upper.put(columns, Varying.of(upper[:, sound]))
        self.bound_weight[columns] = np.maximum(self.bound_weight[columns], abs(a))
        signs = np.where(a > 0, gave_lower, gave_upper), np.where(a > 0, gave_upper, gave_lower)
        self._remove(rows, *signs, entries[sound])

    def _force(self, entries: Ints, at_upper: Bools) -> None:
        group = self.group
        row, columns, a = group.row[entries], group.column[entries], group.values.base[entries]
        value = Varying(np.where((a > 0) == at_upper[row], self.lower.base[columns], self.upper.base[columns]))
        self.lower, self.upper = self.lower.put(columns, value), self.upper.put(columns, value)
        rows = np.unique(row)
        self._remove(rows, ~at_upper[None, rows], at_upper[None, rows], entries)


def _meets(left: Floats, right: Floats, noise: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.isfinite(right) & (abs(left - right) <= noise + PRESOLVE.same * abs(right))
