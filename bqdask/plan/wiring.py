"""Siblings that are alike but for which of their parent's lines they touch.

Such a line is reached through a *wire*: a place in the border that each node connects to a line of its own choice.
So the siblings share one pattern, with a border no wider than each needs. A *line* is a column j, or a row i as ~i.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.support.arrays import Bools, Ints, offsets


class Wiring(NamedTuple):
    """A group's entries name the lines of its first wiring."""

    of_variant: Ints = np.zeros(1, np.int64)  # (variant or 1,)
    lines: Ints = np.zeros((1, 0), np.int64)  # (wiring, wire) the parent's

    @staticmethod
    def of(lines: Ints) -> Wiring:
        """From (variant, wire). The first variant has the first wiring."""
        if (lines == lines[0]).all():
            return Wiring()
        first, which = distinct_rows(lines)
        return Wiring(which, lines[first])

    def of_variants(self, variants: Ints) -> Ints:
        return self.of_variant[variants * (len(self.of_variant) > 1)]


class Wires(NamedTuple):
    """Some owners' entries, seen through wires."""

    wire: Ints  # (entry,) counted by its owner as they first appear; -1 if it keeps its line
    start: Ints  # (owner + 1,)
    lines: Ints  # (wire,)

    @property
    def counts(self) -> Ints:
        return np.diff(self.start)

    def table(self, owners: Ints) -> Ints:
        """(owner, wire) for owners that have equally many."""
        return self.lines[self.start[owners, None] + np.arange(self.counts[owners[0]])]


def find_wires(owner: Ints, line: Ints, owners: int, is_pinned: Bools | None = None) -> Wires:
    """`owner` ascends. A line gets wires unless most owners touch it, or `is_pinned` marks its entries."""
    low = int(line.min(initial=0))
    span = int(line.max(initial=0)) - low + 1
    pairs, first, pair = np.unique(owner * span + (line - low), return_index=True, return_inverse=True)
    is_mapped = 2 * np.bincount(pairs % span)[pairs % span] <= max(owners, 4)
    if is_pinned is not None:
        is_mapped &= ~is_pinned[first]
    wired = np.sort(first[is_mapped])
    start, number = offsets(np.bincount(owner[wired], minlength=owners)), np.full(len(pairs), -1)
    number[pair[wired]] = np.arange(len(wired)) - start[owner[wired]]
    return Wires(number[pair], start, line[wired])


def rewired(named: Ints, lines: Ints) -> tuple[Ints, Ints]:
    """Which of the `named` lines are wires of the table (wiring, wire); and (wiring, those) what they become."""
    if not lines.size:
        return named[:0], lines
    order = lines[0].argsort()
    wire = order[np.minimum(lines[0, order].searchsorted(named), len(order) - 1)]
    found = np.flatnonzero(lines[0, wire] == named)
    return found, lines[:, wire[found]]


def distinct_rows(table: Ints | Bools) -> tuple[Ints, Ints]:
    """The first of each distinct row, ascending, and which of them each row is."""
    if not table.size or (table == table[0]).all():
        return np.zeros(1, np.int64), np.zeros(len(table), np.int64)
    packed = np.ascontiguousarray(table)
    _, first, which = np.unique(packed.view(f"V{packed.strides[0]}").ravel(), return_index=True, return_inverse=True)
    return np.sort(first), first.argsort().argsort()[which]
