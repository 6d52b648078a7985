"""Rows across scenarios or slices: the *linking rows* of a bordered block-diagonal matrix.

Such a row lives in a common ancestor of the nodes that it touches. Each of those holds its own entries, and has the
row's dual in its border, as it has its ancestors' columns. So the row adds one unknown to the Schur complements and
nothing to the problem, and a point passes through unchanged in both directions.

A node's LP holds these entries under a negative lag, as a matrix (own column, ancestor's row).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from operator import attrgetter

import numpy as np

from bqdask.model.by_node import Entries, node_matrices
from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.sums import Sums
from bqdask.model.tree import FlatTree
from bqdask.model.validation import INFINITE_BOUND
from bqdask.support.arrays import Bools, Floats, Ints, pick, unique_rows


def with_linking_rows(tree: FlatTree) -> FlatTree:
    """The same problem, with its `sums` in the nodes' own LPs. Nodes that agree in everything still share one."""
    if not (sums := tree.sums):
        return tree
    root = tree.lp(0)
    is_bounded = _is_bounded(root.row_lower, root.row_upper)[tree.sum_rows.start :]
    transposed = []
    for terms in sums.terms:
        kept = np.flatnonzero(is_bounded[terms.pattern.rows])
        kept = kept[terms.pattern.columns[kept].argsort(kind="stable")]
        places = terms.pattern.columns[kept], tree.sum_rows.start + terms.pattern.rows[kept]
        transposed.append((Pattern.of((terms.pattern.shape[1], root.rows), *places), terms.values[kept]))
    has_terms = np.array([len(values) > 0 for _, values in transposed])[sums.which]
    chance = np.unique(tree.probability, return_inverse=True)[1]
    first, lp_index = unique_rows(tree.lp_index, sums.which, has_terms * tree.stage, has_terms * chance)

    lps = pick(tree.lps, tree.lp_index[first])
    fields = {name: list(map(attrgetter(name), lps)) for name in NodeLP.__slots__}
    weighted = cache(lambda which, probability: Matrix(transposed[which][0], probability * transposed[which][1]))
    traits = (trait[first].tolist() for trait in (sums.which, tree.stage, tree.probability))
    for number, (which, stage, probability) in enumerate(zip(*traits, strict=True)):
        if len(transposed[which][1]):
            fields["matrices"][number] = {-stage: weighted(which, probability), **lps[number].matrices}
    return replace(tree, lps=NodeLP.assemble_many(*fields.values()), lp_index=lp_index, sums=None)


def hand_down(
    entries: Entries, row_lower: Floats, row_upper: Floats, stage: Ints, row_start: Ints, column_start: Ints
) -> list[dict[int, Matrix]]:
    """(node,) the matrices by lag of an extensive form in which any node may have linking rows."""
    matrices = node_matrices(entries, stage, row_start, column_start)
    below = entries.take(_is_below(entries, row_start, column_start))
    row, column, values = below.take(_is_bounded(row_lower, row_upper)[below.row])
    transposed = Entries(column.astype(np.int64), row, values).take(column.argsort(kind="stable"))
    for own, linking in zip(matrices, node_matrices(transposed, stage, column_start, row_start), strict=True):
        own.update((-lag, matrix) for lag, matrix in linking.items() if lag)
    return matrices


def as_sums(entries: Entries, probability: Floats, row_start: Ints, column_start: Ints) -> Sums | None:
    """Of an extensive form whose linking rows are the root's last."""
    if not (is_below := _is_below(entries, row_start, column_start)).any():
        return None
    row, column, values = entries.take(is_below)
    node, nodes, size = (
        column_start.searchsorted(column, "right") - 1,
        np.arange(len(probability)),
        row_start[1] - row[0],
    )
    as_own = Entries(node * size + row - row[0], column, values / probability[node]).take(node.argsort(kind="stable"))
    terms = node_matrices(as_own, nodes, np.arange(len(nodes) + 1) * size, column_start)
    return Sums(int(size), [matrices[0] for matrices in terms], nodes)


def lowest_homes(tree: FlatTree) -> Ints:
    """(sum,) the lowest common ancestor of the nodes that it touches."""
    if not tree.sums or tree.stages < 3:
        return np.zeros(len(tree.sum_rows), np.int64)
    node, row, _, _ = tree.sums.entries()
    home, own = np.zeros(tree.sums.size, np.int64), tree.lp(0).matrices[0].pattern.rows - tree.sum_rows.start
    home[row], home[own[own >= 0]] = node, 0
    # In breadth-first order the later of two nodes is no ancestor of the other, so it can move up.
    while len(row := row[(is_apart := (node != home[row]) & (home[row] > 0))]):
        node = node[is_apart]
        is_later = node > home[row]
        home[row[~is_later]] = tree.parent[home[row[~is_later]]]
        node = np.where(is_later, tree.parent[node], node)
    return home


def _is_below(entries: Entries, row_start: Ints, column_start: Ints) -> Bools:
    """Whether the column is in a later node than the row."""
    return entries.column >= column_start[1:].repeat(np.diff(row_start))[entries.row]


def _is_bounded(lower: Floats, upper: Floats) -> Bools:
    """A free row has no dual to put in a border."""
    return (lower > -INFINITE_BOUND) | (upper < INFINITE_BOUND)
