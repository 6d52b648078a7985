"""Empty nodes between a parent and its children, so that no node but the root has many children."""

from dataclasses import dataclass, replace
from itertools import pairwise, repeat

import numpy as np

from bqdask.analysis.trees import assemble
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Bools, Ints, pick, unique_rows

_EMPTY = NodeLP([])


@dataclass(frozen=True)
class Relay:
    """The label of an added node."""

    stage: int
    number: int


def narrowed(tree: FlatTree, fan_out: int) -> tuple[FlatTree, Bools]:
    """The same problem, and which of its nodes are relays. The other nodes keep their order."""
    parents, conditionals, labels = [np.array([-1])], [np.ones(1)], tree.nodes[:1]
    original, depth = [np.zeros(1, np.int64)], [0]  # each new node's old one, and each old stage's new one
    position, rank = np.zeros(len(tree.nodes), np.int64), sibling_rank(tree)
    for stage, (start, end) in enumerate(pairwise(tree.stage_start[1:]), 1):
        above: Ints = position[tree.parent[start:end]]
        weight = tree.conditional[start:end]
        span = 1  # how many siblings go below one relay of the next level
        while stage > 1 and span * fan_out <= rank[start:end].max():
            span *= fan_out
        while span > 1:
            first, relay = unique_rows(above, rank[start:end] // span)
            total = np.bincount(relay, weight).astype(np.float64)
            weight = np.divide(weight, total[relay], out=1 / np.bincount(relay)[relay], where=total[relay] > 0)
            parents.append(above[first])
            conditionals.append(total)
            original.append(np.full(len(first), -1))
            above = len(labels) + relay
            labels += map(Relay, repeat(stage), range(len(labels), len(labels) + len(first)))
            span //= fan_out
        position[start:end] = len(labels) + np.arange(end - start)
        depth.append(len(parents))
        parents.append(above)
        conditionals.append(weight)
        original.append(np.arange(start, end))
        labels += tree.nodes[start:end]

    old = np.concatenate(original)
    if len(old) == len(tree.nodes):
        return tree, old < 0
    first, which = unique_rows(tree.lp_index, tree.stage)
    lps = [*(_relagged(tree.lp(node), depth[tree.stage[node] :: -1]) for node in first), _EMPTY]
    by_node = pick(lps, np.append(which, len(first))[old])
    narrow = assemble(np.concatenate(parents), np.concatenate(conditionals), by_node, tree.sense, labels)
    # A relay has no entries in rows across scenarios, and nor has the root.
    return replace(narrow, sums=tree.sums and tree.sums._replace(which=tree.sums.which[np.maximum(old, 0)])), old < 0


def sibling_rank(tree: FlatTree) -> Ints:
    """(node,) how many siblings come before each."""
    return np.arange(len(tree.nodes)) - tree.parent.searchsorted(tree.parent)


def _relagged(lp: NodeLP, depths: list[int]) -> NodeLP:
    """`depths` are the new stages of the node, its parent, and so on."""
    return lp.replace(T={depths[0] - depths[lag]: matrix for lag, matrix in lp.matrices.items() if lag})
