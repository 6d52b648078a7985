"""A linopy model's LP as a root with a leaf for each scenario."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bqdask.bridges.linopy_form import LinopyForm
from bqdask.bridges.linopy_lines import Family
from bqdask.model.convexity import check_quadratics
from bqdask.model.cutting import Entries, node_blocks, node_matrices, without_sums
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Bools, Floats, Ints, offsets


class Split(NamedTuple):
    tree: FlatTree
    columns: Ints  # (tree's column,) the form's
    rows: Ints


def split_by_scenario(form: LinopyForm, dimension: Hashable, probabilities: pd.Series) -> Split:
    """A column goes to its scenario. A row goes where its columns are, whatever its own coordinates say.

    `probabilities` has the scenarios as its index. They only weigh the nodes: the LP stays the same.
    """
    scenarios, count = probabilities.index, len(probabilities) + 1
    column_node = 1 + np.concatenate([family.scenarios(dimension, scenarios) for family in form.variables])
    one, other = (column_node[end] for end in form.Q.nonzero())
    if (one * other * (one - other)).any():  # a product of two scenarios' columns fits no tree of them
        return split_by_scenario(form, None, probabilities.iloc[:0])
    claimed = [family.scenarios(dimension, scenarios) for family in form.constraints]
    row_claim = 1 + np.concatenate([np.zeros(0, np.int64), *claimed])
    row_node, spans = _row_nodes(form.A, column_node, count)

    columns, rows = column_node.argsort(kind="stable"), (2 * row_node + spans).argsort(kind="stable")
    column_start, row_start = (offsets(np.bincount(node, minlength=count)) for node in (column_node, row_node))
    A = form.A[rows]
    A = csr_array((A.data, columns.argsort()[A.indices], A.indptr), A.shape)
    A.sort_indices()
    across = np.count_nonzero(spans)
    Q = form.Q[columns][:, columns]
    is_counted = (
        (form.c[columns] != 0)
        | (np.diff(Q.indptr) > 0)
        | np.isin(np.arange(len(columns)), A[row_start[1] - across : row_start[1]].indices)
    )
    probability = _weights(probabilities.to_numpy(float), np.bincount(column_node[columns], is_counted, count) > 0)
    divisor = np.where(probability > 0, probability, 1.0)

    row, stage = np.arange(len(rows)).repeat(np.diff(A.indptr)), np.sign(np.arange(count))
    entries, sums = without_sums(Entries(row, A.indices, A.data), int(across), divisor, row_start, column_start)
    by_column = (form.c / divisor[column_node], form.lower, form.upper)
    lps = NodeLP.assemble_many(
        *(np.split(vector[columns], column_start[1:-1]) for vector in by_column),
        *(np.split(vector[rows], row_start[1:-1]) for vector in (form.row_lower, form.row_upper)),
        [0.0] * count,
        node_matrices(entries, stage, row_start, column_start),
        _names(form.variables, dimension, column_node > 0, columns, column_start),
        _names(form.constraints, dimension, (row_node > 0) & (row_node == row_claim), rows, row_start),
        node_blocks(Q, divisor[column_node[columns]], stage, column_start),
    )
    root = "root"
    while root in scenarios.tolist():
        root = f"_{root}"
    parent, stage_start = np.append(-1, np.zeros(count - 1, np.int64)), np.unique([0, 1, count])
    nodes = [root, *scenarios.tolist()]
    tree = FlatTree(nodes, parent, stage_start, probability, probability, lps, np.arange(count), form.sense, sums)
    if tree.is_quadratic:
        check_quadratics(tree)
    return Split(tree, columns, rows)


def _row_nodes(A: csr_array, column_node: Ints, count: int) -> tuple[Ints, Bools]:
    """Each row's node, and whether it touches several scenarios, which makes it the root's."""
    first, last = np.zeros((2, A.shape[0]), np.int64)
    filled, node = np.flatnonzero(np.diff(A.indptr)), column_node[A.indices]
    if len(filled):
        first[filled] = np.minimum.reduceat(np.where(node > 0, node, count), A.indptr[filled])
        last[filled] = np.maximum.reduceat(node, A.indptr[filled])
    spans = first < last
    return np.where(spans, 0, last), spans


def _weights(probabilities: Floats, counts: Bools) -> Floats:
    """(node,) A scenario that `counts`, in the objective or in a row across scenarios, cannot weigh nothing."""
    weights = np.append(1.0, probabilities)
    return np.where((weights == 0) & counts, weights[weights > 0].min() / len(weights), weights)


def _names(
    families: list[Family], dimension: Hashable, is_home: Bools, order: Ints, start: Ints
) -> list[tuple[str, ...]]:
    homes = np.split(is_home, offsets([len(family.cells) for family in families])[1:-1]) if families else []
    named = [family.names_at_home(dimension, home) for family, home in zip(families, homes, strict=True)]
    names = np.concatenate([np.empty(0, object), *named])[order].tolist()
    shared: dict[tuple[str, ...], tuple[str, ...]] = {}
    return [shared.setdefault(own, own) for own in (tuple(names[a:b]) for a, b in pairwise(start.tolist()))]
