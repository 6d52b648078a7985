"""From the finest tree of a matrix to one whose nodes are worth their upkeep, and whose siblings are alike."""

from __future__ import annotations

import numpy as np

from bqdask.jit.hashing import scrambled
from bqdask.parameters import SEARCH
from bqdask.structure.graph import Colours
from bqdask.structure.nesting import Nesting
from bqdask.support.arrays import Ints, classes, offsets, unique_rows


def coarsened(tree: Nesting) -> Nesting:
    subtree = tree.in_subtrees(tree.size)
    tree = tree.merged(subtree > SEARCH.trunk * subtree[tree.parent])
    while tree is not (tree := _without_odd_children(tree)):
        pass
    tree = _zipped(tree)
    is_dwarfed = (tree.parent > 0) & (SEARCH.dwarfed * tree.size < tree.size[tree.parent])
    return tree.merged(tree.is_leaf & ((tree.size < SEARCH.tiny) | (tree.columns == 0) | is_dwarfed))


def kinds(*traits: Ints | Colours) -> tuple[Ints, Ints]:
    """A number for each combination of traits, and how many have each one's."""
    key = scrambled(traits[0])
    for trait in traits[1:]:
        key = scrambled(key + trait.astype(np.uint64))
    _, kind, counts = np.unique(key, return_inverse=True, return_counts=True)
    return kind, counts[kind]


def _without_odd_children(tree: Nesting) -> Nesting:
    is_alone = (kinds(tree.parent, tree.in_subtrees(tree.shape))[1] == 1) & (kinds(tree.parent, tree.shape)[1] == 1)
    is_large_leaf = tree.is_leaf & (tree.size >= SEARCH.large)
    return tree.merged(is_alone & ~is_large_leaf)


def _zipped(tree: Nesting) -> Nesting:
    """A scenario may fall into fragments. Kinds of siblings that are equally many are joined, k-th to k-th."""
    first = np.full(tree.nodes, tree.graph.vertices)
    np.minimum.at(first, tree.home, np.arange(tree.graph.vertices))
    shape = tree.in_subtrees(tree.shape)
    touched = np.where(tree.in_subtrees(tree.size) < SEARCH.fragment, _touched(tree), 0)
    # Like fragments differ in what they touch; but so do scenarios with random gaps, and then in uneven numbers.
    count = kinds(tree.parent, shape, touched)[1]
    is_even = kinds(tree.parent, shape, count)[1] == kinds(tree.parent, shape)[1]
    kind, count = kinds(tree.parent, shape, np.where(is_even & (count > 1), touched, 0))
    order, rank = np.lexsort((first, kind)), np.empty(tree.nodes, np.int64)
    rank[order] = np.arange(tree.nodes) - offsets(np.bincount(kind))[kind[order]]

    top = np.arange(tree.nodes)
    for nodes in classes(tree.depth)[1:]:
        if not len(nodes := nodes[count[nodes] > 1]):
            continue
        earliest, which = unique_rows(top[tree.parent[nodes]], count[nodes], rank[nodes])
        top[nodes] = nodes[earliest][which]
    return tree.joined(top)


def _touched(tree: Nesting) -> Colours:
    """(node,) a digest of which columns of other nodes its rows touch."""
    graph, digest = tree.graph, np.zeros(tree.nodes, np.uint64)
    column, node = graph.neighbour[graph.entries :], tree.home[graph.columns :].repeat(graph.degree[graph.columns :])
    outside = np.flatnonzero(tree.home[column] != node)
    np.add.at(digest, node[outside], scrambled(column[outside]))
    return digest
