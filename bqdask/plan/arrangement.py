"""The tree that the plan follows, and where the user's rows and columns are in it.

The user's tree is a hint. Any tree will do in which each row touches only its own node's columns and its ancestors'.
A row or column keeps its *origin*, the user's node, whose probability weighs its cost and its accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bqdask.model.cutting import Entries, node_blocks, node_lps, node_matrices
from bqdask.model.extensive import joined, joined_matrix
from bqdask.model.node import VECTORS, NodeLP
from bqdask.model.tree import FlatTree
from bqdask.model.whole_quadratic import joined_quadratic
from bqdask.plan.groups import Group, find_groups
from bqdask.plan.wiring import rewired
from bqdask.support.arrays import Floats, Ints, offsets, sorted_distinct
from bqdask.support.cancellation import check_cancelled


@dataclass(frozen=True, eq=False)
class Lines:
    """The rows or the columns. A *place* is an index into the extensive form, the plan's or the user's."""

    start: Ints  # (plan's node + 1,)
    order: Ints | None = None  # (plan's place,) the user's, unless they are the same

    def given(self, places: Any) -> Any:
        return places if self.order is None else self.order[places]

    def planned(self, places: Ints) -> Ints:
        return places if self.order is None else self._inverse[places]

    def places(self, nodes: Ints, lines: Ints) -> Ints:
        """(node, line) the user's places of the same lines in some of the plan's nodes."""
        return self.given(self.start[nodes, None] + lines)

    def scatter(self, flat: Floats, nodes: Ints, table: Floats) -> None:
        """Write (node, line) into a vector in the user's order. Lines that we added are left out."""
        start, count = self.start, self.start[nodes[0] + 1] - self.start[nodes[0]]
        if nodes[-1] - nodes[0] == len(nodes) - 1:
            flat[self.given(slice(start[nodes[0]], start[nodes[-1] + 1]))] = table[:, :count].ravel()
        else:
            flat[self.places(nodes, np.arange(count))] = table[:, :count]

    def in_given_order(self, planned: Any) -> Any:
        return planned if self.order is None else planned[self._inverse]

    @property
    def homes(self) -> Ints:
        """(user's place,) the plan's node."""
        return self.in_given_order(np.arange(len(self.start) - 1).repeat(np.diff(self.start)))

    @cached_property
    def _inverse(self) -> Ints:
        inverse = np.empty(self.start[-1], np.int64)
        inverse[self.order] = np.arange(len(inverse))
        return inverse


@dataclass(frozen=True, eq=False)
class Arrangement:
    given: FlatTree
    tree: FlatTree  # the plan's; only its shape counts
    groups: list[Group]
    rows: Lines
    columns: Lines
    origin_start: Ints  # (plan's node + 1,)
    origins: Ints

    def origins_of(self, group: Group, members: Ints | slice) -> Ints:
        """(node, origin) the user's nodes."""
        return self.origins[self.origin_start[group.nodes[members], None] + np.arange(group.origins)]

    def matrices(self, group: Group, members: Ints | slice) -> tuple[Ints, Floats]:
        """(node, entry) the entries in some nodes' own rows: their columns among the user's, and their values."""
        lineage, variants = [group.nodes[members]], group.variant[members]
        for _ in range(group.lag.max(initial=0)):
            lineage.append(self.tree.parent[lineage[-1]])
        columns = self.columns.start[np.array(lineage).T][:, group.lag] + group.column
        linking = np.flatnonzero(group.lag == 1)
        wired, lines = rewired(group.column[linking], group.wiring.lines)
        columns[:, linking[wired]] += (lines - lines[0])[group.wiring.of_variants(variants)]
        return self.columns.given(columns), group.values.for_variants(variants).table()

    def label(self, node: int) -> object:
        """The user's node at the top of one of the plan's."""
        return self.given.nodes[self.origins[self.origin_start[node]]]

    def with_groups(self, groups: list[Group]) -> Arrangement:
        return replace(self, groups=groups)


def as_given(tree: FlatTree) -> Arrangement:
    numbers, lines = np.arange(len(tree.nodes) + 1), (Lines(tree.row_start), Lines(tree.column_start))
    return Arrangement(tree, tree, find_groups(tree), *lines, numbers, numbers[:-1])


def rearranged(given: FlatTree, parent: Ints, head: Ints, row_home: Ints, column_home: Ints) -> Arrangement:
    """A tree with these parents, the root first, and each of the user's rows and columns in the node that is its home.

    `head` is the user's node at the top of each.
    """
    order, stage_start = breadth_first(parent)
    number = np.append(order.argsort(), -1)
    parent, head, row_home, column_home = number[parent[order]], head[order], number[row_home], number[column_home]
    rows, columns = (
        Lines(offsets(np.bincount(home, minlength=len(parent))), home.argsort(kind="stable"))
        for home in (row_home, column_home)
    )
    lps = _node_lps(given, np.arange(len(stage_start) - 1).repeat(np.diff(stage_start)), rows, columns)
    nodes, probability = np.arange(len(parent)), given.probability[head]
    tree = FlatTree(head.tolist(), parent, stage_start, np.ones(len(parent)), probability, lps, nodes, given.sense)

    count = len(given.nodes)
    keys = [
        (home * count + np.arange(count).repeat(np.diff(start)))[lines.order]
        for home, start, lines in ((row_home, given.row_start, rows), (column_home, given.column_start, columns))
    ]
    pairs = sorted_distinct(np.concatenate([nodes * count + head, *keys]))
    origin_start = pairs.searchsorted(np.arange(len(parent) + 1) * count)
    row_origin, column_origin = (
        np.split(pairs.searchsorted(key) - origin_start[key // count], lines.start[1:-1])
        for key, lines in zip(keys, (rows, columns), strict=True)
    )
    groups = _groups(tree, row_origin, column_origin, np.diff(origin_start))
    return Arrangement(given, tree, groups, rows, columns, origin_start, pairs % count)


def breadth_first(parent: Ints) -> tuple[Ints, Ints]:
    """The nodes in that order, and where each stage starts."""
    children, start = (
        parent.argsort(kind="stable")[1:].tolist(),
        offsets(np.bincount(parent[1:], minlength=len(parent))),
    )
    order, stage_start, ends = [0], [0], start.tolist()
    while stage_start[-1] < len(order):
        stage_start.append(len(order))
        order += [child for node in order[stage_start[-2] :] for child in children[ends[node] : ends[node + 1]]]
    return np.array(order), np.array(stage_start)


def _node_lps(given: FlatTree, stage: Ints, rows: Lines, columns: Lines) -> list[NodeLP]:
    matrix = joined_matrix(given)[rows.order][:, columns.order]
    matrix.sort_indices()
    check_cancelled()
    row = np.arange(given.rows).repeat(np.diff(matrix.indptr))
    matrices = node_matrices(Entries(row, matrix.indices, matrix.data), stage, rows.start, columns.start)
    vectors = (joined(given, name)[(rows if name.startswith("row") else columns).order] for name in VECTORS)
    probability = given.probability.repeat(np.diff(given.column_start))[columns.order]
    blocks = node_blocks(joined_quadratic(given)[columns.order][:, columns.order], probability, stage, columns.start)
    return node_lps(vectors, matrices, blocks, rows.start, columns.start)


def _groups(tree: FlatTree, row_origin: list[Ints], column_origin: list[Ints], origins: Ints) -> list[Group]:
    """The nodes of a group also agree in which of their origins each row and column has."""
    kinds: dict[tuple[Any, ...], int] = {}
    traits = zip(origins.tolist(), map(bytes, row_origin), map(bytes, column_origin), strict=True)
    groups = find_groups(tree, np.array([kinds.setdefault(trait, len(kinds)) for trait in traits]))
    return [
        group._replace(origins=int(origins[node]), row_origin=row_origin[node], column_origin=column_origin[node])
        for group, node in ((group, group.nodes[0]) for group in groups)
    ]
