"""A tree of a matrix's columns and rows, in which a row touches only its own node and its ancestors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bqdask.jit import kernel
from bqdask.structure.graph import Graph
from bqdask.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Nesting:
    graph: Graph
    parent: Ints  # (node,) which comes earlier; -1 for the root
    home: Ints  # (vertex,) its node

    @property
    def nodes(self) -> int:
        return len(self.parent)

    @cached_property
    def columns(self) -> Ints:
        return np.bincount(self.home[: self.graph.columns], minlength=self.nodes)

    @cached_property
    def rows(self) -> Ints:
        return np.bincount(self.home[self.graph.columns :], minlength=self.nodes)

    @cached_property
    def size(self) -> Floats:
        """(node,) its columns, rows and entries together."""
        first = self.graph.columns
        return self.columns + self.rows + np.bincount(self.home[first:], np.diff(self.graph.start[first:]), self.nodes)

    @cached_property
    def is_leaf(self) -> Bools:
        return np.bincount(self.parent[1:], minlength=self.nodes) == 0

    @cached_property
    def depth(self) -> Ints:
        depth = np.zeros(self.nodes, np.int64)
        _deepen(self.parent, depth)
        return depth

    @cached_property
    def shape(self) -> Ints:
        """(node,) equal where the numbers of rows and of columns are."""
        return self.rows * (self.graph.columns + 1) + self.columns

    def in_subtrees(self, own: Ints | Floats) -> Floats:
        total = own.astype(float)
        _add_up(self.parent, total)
        return total

    def merged(self, merges: Bools) -> Nesting:
        """With these nodes merged into their parents."""
        if not merges[1:].any():
            return self
        top = np.where(merges & (self.parent >= 0), self.parent, np.arange(self.nodes))
        while (top != (top := top[top])).any():
            pass
        return self.joined(top)

    def joined(self, top: Ints) -> Nesting:
        """With each node joined to its `top`: itself, or an earlier node that is its own."""
        stays = top == np.arange(self.nodes)
        number = np.append(np.cumsum(stays)[top] - 1, -1)
        return Nesting(self.graph, number[self.parent[stays]], number[self.home])

    def reordered(self, order: Ints) -> Nesting:
        number = np.append(order.argsort(), -1)
        return Nesting(self.graph, number[self.parent[order]], number[self.home])


@kernel
def _deepen(parent: Ints, depth: Ints) -> None:
    for node in range(1, len(parent)):
        depth[node] = depth[parent[node]] + 1


@kernel
def _add_up(parent: Ints, total: Floats) -> None:
    for node in range(len(parent) - 1, 0, -1):
        total[parent[node]] += total[node]
