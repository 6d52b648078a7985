"""The order of the columns and rows within each node. Siblings share a pattern only if they agree in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.jit import inlined, kernel
from bqdask.jit.hashing import scramble, scrambled
from bqdask.parameters import SEARCH
from bqdask.structure.graph import Colours, Graph, refine, refined, signed
from bqdask.structure.nesting import Nesting
from bqdask.support.arrays import Bools, Ints, offsets, ranges, sorted_distinct
from bqdask.symbolic.cliques import Cliques


class _Walk(NamedTuple):
    home: Ints
    key: Colours  # (vertex,) its colour, and the numbers that its neighbours have so far
    is_numbered: Bools
    stack: Ints
    order: Ints


def numbered(tree: Nesting, colours: Colours) -> Ints:
    """The vertices, node by node. The nodes must be in breadth-first order."""
    given = Cliques.grouped(tree.home, np.arange(len(tree.home)), tree.nodes).members
    if (patterns := _patterns(tree, given)) <= SEARCH.patterns_per_shape * len(sorted_distinct(tree.shape)):
        return given
    canonical = _canonical(tree, refined(tree.graph, colours, SEARCH.numbering_rounds), given)
    return canonical if _patterns(tree, canonical) < patterns else given


def _patterns(tree: Nesting, order: Ints) -> int:
    """How many distinct ones the nodes' own matrices have."""
    sizes, number = tree.rows + tree.columns, np.empty(len(order), np.int64)
    number[order] = ranges(0 * sizes, sizes)
    digests = scrambled(tree.shape)
    _digest(tree.graph, tree.home, number, digests)
    return len(sorted_distinct(digests))


def _canonical(tree: Nesting, colours: Colours, given: Ints) -> Ints:
    """Each node is walked depth first, always to the least key. Equal keys then mostly mean that either will do."""
    walk = _Walk(tree.home, colours, np.zeros(len(given), bool), np.empty_like(given), np.empty_like(given))
    ends = offsets(np.bincount(tree.depth, tree.rows + tree.columns))
    bits = np.uint64(tree.nodes.bit_length())
    for depth in range(len(ends) - 1):
        vertices = given[ends[depth] : ends[depth + 1]]
        refine(tree.graph, colours, vertices, SEARCH.numbering_rounds)
        by_node_and_key = tree.home[vertices].astype(np.uint64) << (np.uint64(64) - bits) | colours[vertices] >> bits
        _number(tree.graph, walk, vertices[by_node_and_key.argsort()], ends[depth], depth)
    return walk.order


@kernel
def _digest(graph: Graph, home: Ints, number: Ints, digests: Colours) -> None:
    for row in range(graph.columns, len(home)):
        for column in graph.neighbour[graph.start[row] : graph.start[row + 1]]:
            if home[column] == home[row]:
                digests[home[row]] += scramble(number[row] << 32 | number[column])


@kernel
def _number(graph: Graph, walk: _Walk, seeds: Ints, done: int, depth: int) -> None:
    node, first = -1, done
    for seed in seeds:
        if walk.home[seed] != node:
            node, first = walk.home[seed], done
        vertex, height = -1 if walk.is_numbered[seed] else seed, 0
        while vertex >= 0:
            walk.is_numbered[vertex], walk.order[done], walk.stack[height] = True, vertex, vertex
            walk.key[vertex] = mark = scramble(depth << 32 | done - first)
            for link in range(graph.start[vertex], graph.start[vertex + 1]):
                walk.key[graph.neighbour[link]] += signed(graph, link, mark)
            done, height = done + 1, height + 1
            vertex = -1
            while height and vertex < 0:
                vertex = _next(graph, walk, walk.stack[height - 1])
                height -= vertex < 0


@inlined
def _next(graph: Graph, walk: _Walk, vertex: int) -> int:
    best = -1
    if graph.start[vertex + 1] - graph.start[vertex] <= SEARCH.longest_followed:
        for other in graph.neighbour[graph.start[vertex] : graph.start[vertex + 1]]:
            is_open = not walk.is_numbered[other] and walk.home[other] == walk.home[vertex]
            if is_open and (best < 0 or walk.key[other] < walk.key[best]):
                best = other
    return best
