"""Cutting the tree into partitions of equal work, and the crown above them into levels."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bqdask.model.tree import FlatTree
from bqdask.parameters import PARTITIONING
from bqdask.support.arrays import Floats, Ints


class Cut(NamedTuple):
    """A tree of *parts*, children before parents. Its leaves are the partitions; the rest is the crown."""

    owner: Ints  # (node,) its part
    children: list[list[int]]  # (part,)


def cut(tree: FlatTree, work: Floats, partitions: int) -> Cut:
    """Split the depth-first order evenly. A node goes to the lowest part that is above all its leaves."""
    if len(tree.nodes) == 1:
        return Cut(np.zeros(1, np.int64), [[]])
    first = np.zeros(len(tree.nodes), np.int64)
    if partitions > 1:
        middle = (_work_before(tree, work) + work / 2)[tree.is_leaf] / work.sum()
        first[tree.is_leaf] = np.unique((middle * partitions).astype(np.int64), return_inverse=True)[1]
    count, last = int(first.max()) + 1, first.copy()
    if count > 1:
        youngest = np.cumsum(tree.child_count)
        for start, end in reversed(list(pairwise(tree.stage_start))):
            inner = start + np.flatnonzero(tree.child_count[start:end])
            first[inner], last[inner] = (
                first[youngest[inner] - tree.child_count[inner] + 1],
                last[youngest[inner]],
            )

    owner = np.where(first == last, first, -1)
    children: list[list[int]] = [[] for _ in range(count)]
    level = list(range(count))
    while len(level) > 1 or not children[-1]:
        above = len(children)
        children += [level[start : start + PARTITIONING.fan_in] for start in range(0, len(level), PARTITIONING.fan_in)]
        level, first, last = (
            list(range(above, len(children))),
            first // PARTITIONING.fan_in,
            last // PARTITIONING.fan_in,
        )
        owner = np.where((owner < 0) & (first == last), above + first, owner)
    owner[0] = len(children) - 1
    return Cut(owner, children)


def _work_before(tree: FlatTree, work: Floats) -> Floats:
    """(node,) the work of all nodes that come earlier in depth-first order."""
    stages = list(pairwise(tree.stage_start[1:]))
    subtree = work.copy()
    for start, end in reversed(stages):
        np.add.at(subtree, tree.parent[start:end], subtree[start:end])
    before = np.zeros(len(work))
    for start, end in stages:
        parent = tree.parent[start:end]
        running = subtree[start:end].cumsum() - subtree[start:end]
        before[start:end] = before[parent] + work[parent] + running - running[parent.searchsorted(parent)]
    return before
