"""Dividing the tree into partitions of equal work, and the nodes above them into levels of upper parts."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bqdask.model.tree import stage_starts
from bqdask.parameters import PARTITIONING
from bqdask.support.arrays import Floats, Ints, classes


class Partitioning(NamedTuple):
    """A tree of *parts*, children before parents. Its leaves are the partitions, and the others the upper parts."""

    owner: Ints  # (node,) its part
    children: list[list[int]]  # (part,)

    def nodes(self, parent: Ints) -> tuple[list[Ints], list[Ints]]:
        """(part,) its own; and the other parts' that are ancestors of those, or of any in a part below it."""
        owned = {int(self.owner[nodes[0]]): nodes for nodes in classes(self.owner)}
        own, above = [owned.get(part, self.owner[:0]) for part in range(len(self.children))], list[Ints]()
        for part, stand_ins in enumerate(self.stand_ins(parent)):
            latest = ancestors = np.concatenate([stand_ins, *(above[child] for child in self.children[part])])
            while len(latest := np.setdiff1d(parent[latest[latest > 0]], ancestors)):
                ancestors = np.append(ancestors, latest)
            above.append(np.unique(ancestors[self.owner[ancestors] != part]))
        return own, above

    def stand_ins(self, parent: Ints) -> list[Ints]:
        """(part,) the parents that it, or a part below it, sends Schur complements to and does not own."""
        children = np.flatnonzero(self.owner[1:] != self.owner[parent[1:]]) + 1
        sent = {int(self.owner[children[some[0]]]): parent[children[some]] for some in classes(self.owner[children])}
        found: list[Ints] = []
        for part, below in enumerate(self.children):
            parents = np.concatenate([sent.get(part, parent[:0]), *(found[child] for child in below)])
            found.append(np.unique(parents[self.owner[parents] != part]))
        return found


def partitioned(parent: Ints, work: Floats, partitions: int) -> Partitioning:
    """Split the depth-first order evenly. A node goes to the lowest part that is above all its leaves."""
    if len(parent) == 1:
        return Partitioning(np.zeros(1, np.int64), [[]])
    first, child_count = np.zeros(len(parent), np.int64), np.bincount(parent[1:], minlength=len(parent))
    stage_start, is_leaf = stage_starts(parent), child_count == 0
    if partitions > 1:
        middle = (_work_before(parent, stage_start, work) + work / 2)[is_leaf] / work.sum()
        first[is_leaf] = np.unique((middle * partitions).astype(np.int64), return_inverse=True)[1]
    count, last = int(first.max()) + 1, first.copy()
    if count > 1:
        youngest = np.cumsum(child_count)
        for start, end in reversed(list(pairwise(stage_start))):
            inner = start + np.flatnonzero(child_count[start:end])
            first[inner], last[inner] = (first[youngest[inner] - child_count[inner] + 1], last[youngest[inner]])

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
    return Partitioning(owner, children)


def _work_before(parent: Ints, stage_start: Ints, work: Floats) -> Floats:
    """(node,) the work of all nodes that come earlier in depth-first order."""
    stages = list(pairwise(stage_start[1:]))
    subtree = work.copy()
    for start, end in reversed(stages):
        np.add.at(subtree, parent[start:end], subtree[start:end])
    before = np.zeros(len(work))
    for start, end in stages:
        above, running = parent[start:end], subtree[start:end].cumsum() - subtree[start:end]
        before[start:end] = before[above] + work[above] + running - running[above.searchsorted(above)]
    return before
