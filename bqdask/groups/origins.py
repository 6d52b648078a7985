"""Which nodes of the user's tree a node's rows and columns come from, and the weights that they bring along."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bqdask.groups.arrangement import Placement
from bqdask.groups.group import Origins
from bqdask.model.tree import FlatTree
from bqdask.parameters import START
from bqdask.support.arrays import Bools, Floats, Ints, sorted_distinct


class Weighting(NamedTuple):
    """By node, for a tree that is a piece of a larger one."""

    weights: Floats
    is_apart: Bools  # such a node is a group of its own


class OriginFinder:
    """For the tree's own nodes, or for those of a cut that places its rows and columns so."""

    def __init__(self, tree: FlatTree, cut: tuple[Placement, Placement] | None, weighting: Weighting | None) -> None:
        self._weights, count = weighting.weights if weighting else barrier_weights(tree), len(tree.nodes)
        self._lines = cut or (Placement(tree.row_start), Placement(tree.column_start))
        self._origins: Ints = np.arange(count)
        self._start: Ints = np.arange(count + 1)  # of each node's origins
        self._ranks: list[Ints] = []  # of each row's and column's origin among its node's, unless all have one
        rows, columns = (np.diff(lines.start) for lines in self._lines)
        self.kind = rows * (tree.columns + 1) + columns  # (node,) those of a group agree in it
        if cut:
            self._trace(tree, rows, columns)
        if weighting:
            first = self._origins[self._start[:-1]]
            self.kind = np.where(weighting.is_apart[first], ~np.arange(len(first)), self.kind)
        self._pieces = np.bincount(self._origins)

    def of(self, nodes: Ints) -> Origins:
        node = nodes[0]
        origins = self._origins[self._start[nodes, None] + np.arange(self._start[node + 1] - self._start[node])]
        spans = [lines.start[node : node + 2] for lines in self._lines]
        of_row, of_column = (
            self._ranks[side][first:last] if self._ranks else np.zeros(last - first, np.int64)
            for side, (first, last) in enumerate(spans)
        )
        return Origins(origins, self._weights[origins], of_row, of_column, int(self._pieces[origins].max()))

    def _trace(self, tree: FlatTree, rows: Ints, columns: Ints) -> None:
        nodes, count = np.arange(len(rows)), len(tree.nodes)
        of_row, of_column = (
            Placement(start).homes[lines.order]
            for start, lines in zip((tree.row_start, tree.column_start), self._lines, strict=True)
        )
        first = np.append(of_column, 0)[np.where(columns, self._lines[1].start[:-1], -1)]
        # A row across scenarios that was moved down the tree belongs to the node that it joins.
        of_row = np.where(of_row == 0, np.append(0, first[1:]).repeat(rows), of_row)
        first = np.where(columns, first, np.append(of_row, 0)[np.where(rows, self._lines[0].start[:-1], -1)])
        if (of_row == first.repeat(rows)).all() and (of_column == first.repeat(columns)).all():
            self._origins, self._start = first, np.arange(len(nodes) + 1)
            return
        keys = nodes.repeat(rows) * count + of_row, nodes.repeat(columns) * count + of_column
        pairs = sorted_distinct(np.concatenate([nodes[rows + columns == 0] * count, *keys]))
        self._origins, self._start = pairs % count, pairs.searchsorted(np.arange(len(nodes) + 1) * count)
        self._ranks = [pairs.searchsorted(key) - self._start[key // count] for key in keys]
        pieces = (np.split(rank, lines.start[1:-1]) for rank, lines in zip(self._ranks, self._lines, strict=True))
        kinds: dict[tuple[Any, ...], int] = {}
        self.kind = np.array(
            [kinds.setdefault(tuple(map(bytes, own)), len(kinds)) for own in zip(*pieces, strict=True)]
        )


def barrier_weights(tree: FlatTree) -> Floats:
    """(node, 3) the probability, and the barrier's first and least weight.

    Aiming at `s z = mu p` makes every scenario converge alike. But a rare node whose rows bind its ancestors has
    duals far above p, so it starts halfway, on a log scale, between p and its stage's typical probability.
    """
    p = tree.probability
    typical = np.maximum(np.bincount(tree.stage, p), 1e-3)[tree.stage] / np.diff(tree.stage_start)[tree.stage]
    least = np.where(p > 0, np.maximum(p, START.rarest * typical), START.weightless * typical)
    return np.column_stack([p, np.maximum(least, np.sqrt(typical * least)), least])
