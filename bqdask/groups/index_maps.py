"""Siblings that are alike but for which of their parent's rows and columns they touch.

Their border has *slots*, and each sibling's index map says which of the parent's lines a slot stands for. So they
share one pattern, with a border no wider than each needs. A line is a column j, or a row i written as ~i.
"""

from __future__ import annotations

from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bqdask.model.matrix import Matrix, Pattern
from bqdask.parameters import GROUPING
from bqdask.support.arrays import Ints, distinct, distinct_rows, offsets, sorted_distinct


class IndexMaps(NamedTuple):
    """A group's entries name the lines of its first map."""

    of_variant: Ints = np.zeros(1, np.int64)  # (variant or 1,)
    lines: Ints = np.zeros((1, 0), np.int64)  # (map, slot) the parent's

    def of_variants(self, variants: Ints) -> Ints:
        return self.of_variant[variants * (len(self.of_variant) > 1)]


def find_index_maps(by_lag: dict[int, list[Matrix]], pinned: Ints) -> IndexMaps | Ints:
    """Makes all variants' matrices name the lines of the first, in place. The `pinned` lines get no slot.

    If the variants need different numbers of slots, the answer is a label for each instead.
    """
    tables = []
    for lag in by_lag.keys() & {-1, 1}:
        patterns, which = distinct(list(map(attrgetter("pattern"), by_lag[lag])))
        if len(patterns) < 3:
            continue
        sizes = [len(pattern.rows) for pattern in patterns]
        owner, line = np.arange(len(patterns)).repeat(sizes), np.concatenate([each.columns for each in patterns])
        slot, counts, lines = _slots(owner, line, len(patterns), pinned if lag > 0 else ~pinned)
        if len(sorted_distinct(lines)) <= GROUPING.map_gain * counts.max() + GROUPING.map_allowance:
            continue
        if np.ptp(counts):
            return counts[which]
        own, line = np.concatenate([each.rows for each in patterns]), np.where(slot < 0, line, lines[slot])
        order, ends = np.lexsort((line, own, owner)), offsets(sizes)
        *places, orders = (np.split(each, ends[1:-1]) for each in (own[order], line[order], order - ends[owner]))
        renamed = list(map(Pattern.of, repeat(max(map(attrgetter("shape"), patterns))), *places))
        by_lag[lag] = [Matrix(renamed[k], old.values[orders[k]]) for k, old in zip(which, by_lag[lag], strict=True)]
        tables.append((lines if lag > 0 else ~lines).reshape(len(patterns), -1)[which])
    if not tables:
        return IndexMaps()
    first, which = distinct_rows(table := np.hstack(tables))
    return IndexMaps(which, table[first])


def _slots(owner: Ints, line: Ints, owners: int, pinned: Ints) -> tuple[Ints, Ints, Ints]:
    """Each entry's slot or -1; each owner's number of slots; and their lines, owner by owner.

    A line gets slots unless it is pinned or most owners touch it. Slots are numbered as they first appear.
    """
    span, slot = int(line.max(initial=0)) + 1, np.full(len(line), -1)
    is_rare = 2 * np.bincount(sorted_distinct(owner * span + line) % span, minlength=span) <= max(owners, 4)
    is_rare[pinned[(pinned >= 0) & (pinned < span)]] = False
    entries = np.flatnonzero(is_rare[line])
    _, first, pair = np.unique(owner[entries] * span + line[entries], return_index=True, return_inverse=True)
    counts = np.bincount(owner[entries[first]], minlength=owners)
    slot[entries] = first.argsort().argsort()[pair] - offsets(counts)[owner[entries]]
    return slot, counts, line[entries[np.sort(first)]]


def remapped(named: Ints, lines: Ints) -> tuple[Ints, Ints]:
    """Which of the `named` lines are slots of the table (map, slot); and (map, those) what they stand for."""
    if not lines.size:
        return named[:0], lines
    order = lines[0].argsort()
    slot = order[np.minimum(lines[0, order].searchsorted(named), len(order) - 1)]
    found = np.flatnonzero(lines[0, slot] == named)
    return found, lines[:, slot[found]]
