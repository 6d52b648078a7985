"""A light presolve, one group at a time: free, empty, redundant, singleton and forcing rows.

A reduction is made only if it holds at every node of the group, so the pattern stays shared. Rows that touch
another node stay, so a node's duals can be restored from its own data. A row that cannot be met stays too: the
solver then proves it. Fixed columns keep their place, and the factorization leaves them out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.parameters import PRESOLVE
from bqdask.plan.groups import Group
from bqdask.plan.varying import Varying
from bqdask.support.arrays import Bools, Floats, Ints


class Removal(NamedTuple):
    """Rows whose duals come back from the reduced costs of their free columns. No two share such a column."""

    rows: Ints  # (row,)
    at_lower: Bools  # (variant or 1, row) whether the row's dual may be positive
    at_upper: Bools  # or negative
    entries: Ints  # (entry,) of the columns that were not yet fixed, by row


class Reduced(NamedTuple):
    rows: Ints  # that stay
    lower: Varying
    upper: Varying
    fixed: Bools
    bound_weight: Floats  # (column,) the largest coefficient of a row that became its bound, or 1
    removals: list[Removal]


def unreduced(group: Group) -> Reduced:
    columns = group.columns
    return Reduced(np.arange(group.rows), group.lower, group.upper, np.zeros(columns, bool), np.ones(columns), [])


def presolve(group: Group) -> Reduced:
    state = _Presolve(group)
    for _ in range(PRESOLVE.rounds):
        if not (state.candidate.any() and state.reduce()):
            break
    return Reduced(
        np.flatnonzero(state.kept), state.lower, state.upper, state.fixed, state.bound_weight, state.removals
    )


class _Presolve:
    def __init__(self, group: Group) -> None:
        self.group, self.lower, self.upper = group, group.lower, group.upper
        self.fixed = group.lower.equals(group.upper)
        self.kept = np.isfinite(group.row_lower.base) | np.isfinite(group.row_upper.base)
        self.candidate = self.kept.copy()
        self.candidate[group.row[(group.lag > 0) | ~group.values.steady()]] = False
        self.candidate[group.shared_rows] = False
        size, largest = abs(group.values.base), np.zeros(group.rows)
        np.maximum.at(largest, group.row, size)
        self.candidate[group.row[size < PRESOLVE.widest_row * largest[group.row]]] = False
        self.bound_weight = np.ones(group.columns)
        self.removals: list[Removal] = []

    def reduce(self) -> bool:
        """One round. Returns whether it removed a row."""
        group = self.group
        entries = np.flatnonzero(self.candidate[group.row])
        row, column, a = group.row[entries], group.column[entries], group.values.base[entries]
        live, unsteady = ~self.fixed[column], ~(self.lower.steady() & self.upper.steady())[column]
        lower, upper = self.lower.base[column], self.upper.base[column]

        def sums(terms: Floats | Bools) -> Floats:
            return np.bincount(row, terms, group.rows).astype(np.float64)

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

    def _turn_into_bounds(self, entries: Ints, settled: Floats) -> None:
        group = self.group
        rows, columns, a = group.row[entries], group.column[entries], group.values.base[entries]
        ends = [(side.take(rows).table() - settled) / a for side in (group.row_lower, group.row_upper)]
        low, high, old_lower, old_upper = np.broadcast_arrays(
            np.minimum(*ends),
            np.maximum(*ends),
            self.lower.take(columns).table(),
            self.upper.take(columns).table(),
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
        self.removals.append(Removal(rows, *signs, entries[sound]))
        self._drop(rows)

    def _force(self, entries: Ints, at_upper: Bools) -> None:
        group = self.group
        row, columns, a = group.row[entries], group.column[entries], group.values.base[entries]
        value = Varying(np.where((a > 0) == at_upper[row], self.lower.base[columns], self.upper.base[columns]))
        self.lower, self.upper = self.lower.put(columns, value), self.upper.put(columns, value)
        rows = np.unique(row)
        self.removals.append(Removal(rows, ~at_upper[None, rows], at_upper[None, rows], entries))
        self._drop(rows)


def _meets(left: Floats, right: Floats, noise: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.isfinite(right) & (abs(left - right) <= noise + PRESOLVE.same * abs(right))


def restore_duals(group: Group, reduced: Reduced, variant: Ints, y: Floats, g: Floats) -> None:
    """Give the removed rows their duals in `y` (node, row), and take them off the reduced costs `g`."""
    a = group.values.base
    for rows, at_lower, at_upper, entries in reversed(reduced.removals):
        if not len(rows):
            continue
        if len(at_lower) > 1:
            at_lower, at_upper = at_lower[variant], at_upper[variant]
        ratios, starts = g[:, group.column[entries]] / a[entries], group.row[entries].searchsorted(rows)
        rise, fall = np.maximum.reduceat(ratios, starts, axis=1), np.minimum.reduceat(ratios, starts, axis=1)
        y[:, rows] = at_lower * np.maximum(rise, 0.0) + at_upper * np.minimum(fall, 0.0)

        touched = np.flatnonzero(np.isin(group.row, rows))
        touched = touched[group.column[touched].argsort(kind="stable")]
        columns, starts = np.unique(group.column[touched], return_index=True)
        g[:, columns] -= np.add.reduceat(y[:, group.row[touched]] * a[touched], starts, axis=1)
