"""The parts that a matrix falls into without the kinds of rows that would join them all.

A model over time has the same few kinds of rows in every period. Most stay within it, and those of storage or
ramping form chains through all periods. So kinds are added one by one, those with the longest chains last, and one
that would make the parts run together is left out.
"""

from typing import NamedTuple

import numpy as np

from bqdask.jit import inlined, kernel, routine
from bqdask.parameters import SLICING
from bqdask.support.arrays import Ints
from bqdask.symbolic.cliques import Cliques


class _Sets(NamedTuple):
    """(column,) a union-find forest that can be taken back."""

    parent: Ints
    size: Ints
    rows: Ints  # of the kind at hand, in the set of which this is the root
    joined: Ints  # the roots that this kind has joined to others


def parts_of(rows: Cliques, kind: Ints, columns: int) -> Ints:
    """(column,) a column that stands for its part. Each row, given by its columns, has a kind from 0 on."""
    kinds = Cliques.grouped(kind, np.arange(len(kind)), int(kind.max(initial=-1)) + 1)
    sets = _Sets(np.arange(columns), np.ones(columns, np.int64), *np.zeros((2, columns), np.int64))
    chain = np.empty(len(kinds.sizes), np.int64)
    _add_kinds(rows, kinds, np.arange(len(chain)), 0, sets, chain)
    _add_kinds(rows, kinds, np.lexsort((-kinds.sizes, chain)), int(SLICING.largest_component * columns), sets, chain)
    root = sets.parent
    while (root != (root := root[root])).any():
        pass
    return root


@kernel
def _add_kinds(rows: Cliques, kinds: Cliques, order: Ints, largest_allowed: int, sets: _Sets, chain: Ints) -> None:
    """Fills in the most rows that each kind has in one part."""
    for kind in order:
        members = kinds.members[kinds.start[kind] : kinds.start[kind + 1]]
        count, largest = _join(rows, members, sets)
        chain[kind] = 0
        for row in members:
            root = _root(sets, rows.members[rows.start[row]])
            sets.rows[root] += 1
            chain[kind] = max(chain[kind], sets.rows[root])
        for row in members:
            sets.rows[_root(sets, rows.members[rows.start[row]])] = 0
        if largest > largest_allowed or chain[kind] > SLICING.largest_share * len(members):
            for k in range(count - 1, -1, -1):
                column = sets.joined[k]
                sets.size[sets.parent[column]] -= sets.size[column]
                sets.parent[column] = column


@routine
def _join(rows: Cliques, members: Ints, sets: _Sets) -> tuple[int, int]:
    """Returns how many sets were joined to others, and the size of the largest that resulted."""
    count = largest = 0
    for row in members:
        one = _root(sets, rows.members[rows.start[row]])
        for k in range(rows.start[row] + 1, rows.start[row + 1]):
            other = _root(sets, rows.members[k])
            if one != other:
                if sets.size[one] < sets.size[other]:
                    one, other = other, one
                sets.parent[other], sets.joined[count] = one, other
                sets.size[one] += sets.size[other]
                count, largest = count + 1, max(largest, sets.size[one])
    return count, largest


@inlined
def _root(sets: _Sets, column: int) -> int:
    while sets.parent[column] != column:
        column = sets.parent[column]
    return column
