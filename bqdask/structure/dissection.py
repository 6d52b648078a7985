"""From the entries at which a matrix branches to a tree.

Without those entries the matrix falls into *pieces*. Each of them leads from its column's piece down to its row's,
so the pieces are partly ordered, and the tree is their elimination tree. It is valid whichever entries were chosen.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bqdask.jit import inlined, kernel
from bqdask.structure.graph import Graph
from bqdask.structure.nesting import Nesting
from bqdask.support.arrays import Bools, Floats, Ints, offsets, sorted_distinct
from bqdask.symbolic.cliques import Cliques


def dissect(graph: Graph, branches: Bools, is_aside: Bools) -> Nesting:
    """`branches` marks some of the columns' links. The rows that `is_aside` marks join nothing, and go to the root."""
    piece = np.arange(graph.vertices)
    pieces = _find_pieces(graph, branches, is_aside, piece)
    links = np.flatnonzero(branches)
    links = links[~is_aside[graph.neighbour[links]]]
    upper, lower = piece[graph.owners(links)], piece[graph.neighbour[links]]

    below = _lists(upper, lower, pieces)
    pieces, cycle = connected_components(
        csr_array((np.ones(len(below.members)), below.members, below.start), (pieces, pieces)), connection="strong"
    )
    below = _lists(cycle[below.owners], cycle[below.members], pieces)
    reach = np.ones(pieces)
    _measure_reach(below.transposed(pieces), below.sizes, np.empty(pieces, np.int64), reach)

    order, parent = reach.argsort(kind="stable"), np.full(pieces, -1)
    _eliminate(below, order, np.arange(pieces), parent)
    number = np.zeros(pieces + 1, np.int64)  # a new root comes first
    number[order[::-1]] = np.arange(1, pieces + 1)
    tree = Nesting(graph, np.append(-1, number[parent[order[::-1]]]), np.where(is_aside, 0, number[cycle][piece]))
    is_level = np.append(reach, np.inf)[parent] == reach
    return tree.merged(np.append(False, is_level[order[::-1]]))


def _lists(upper: Ints, lower: Ints, pieces: int) -> Cliques:
    """For each piece, the others below it."""
    upper, lower = np.divmod(sorted_distinct((upper.astype(np.int64) * pieces + lower)[upper != lower]), pieces)
    return Cliques(offsets(np.bincount(upper, minlength=pieces)), lower)


@kernel
def _find_pieces(graph: Graph, branches: Bools, is_aside: Bools, piece: Ints) -> int:
    for column in range(graph.columns):
        for link in range(graph.start[column], graph.start[column + 1]):
            if not (branches[link] or is_aside[graph.neighbour[link]]):
                one, other = _root(piece, column), _root(piece, np.int64(graph.neighbour[link]))
                piece[max(one, other)] = min(one, other)
    pieces = 0
    for vertex in range(len(piece)):  # each points to an earlier one, which has its number by now
        is_first = piece[vertex] == vertex
        piece[vertex] = pieces if is_first else piece[piece[vertex]]
        pieces += is_first
    return pieces


@kernel
def _measure_reach(above: Cliques, waiting: Ints, queue: Ints, reach: Floats) -> None:
    """About how many pieces lie below each. It grows along every path upward."""
    done = queued = 0
    for piece in range(len(reach)):
        queue[queued] = piece
        queued += waiting[piece] == 0
    while done < queued:
        piece, done = queue[done], done + 1
        for upper in above.members[above.start[piece] : above.start[piece + 1]]:
            # Paths multiply, and the sum must stay exact.
            reach[upper] = max(min(reach[upper] + reach[piece], 2.0**50), reach[upper], reach[piece] + 1)
            waiting[upper] -= 1
            if not waiting[upper]:
                queue[queued], queued = upper, queued + 1


@kernel
def _eliminate(below: Cliques, order: Ints, top: Ints, parent: Ints) -> None:
    for piece in order:
        for lower in below.members[below.start[piece] : below.start[piece + 1]]:
            root = _root(top, lower)
            if root != piece:
                parent[root] = top[root] = piece


@inlined
def _root(sets: Ints, member: int) -> int:
    while sets[member] != member:
        sets[member] = sets[sets[member]]
        member = sets[member]
    return member
