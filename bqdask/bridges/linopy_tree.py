"""A linopy model's LP as a root with a leaf for each scenario."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bqdask.arrays import Floats, Ints, offsets
from bqdask.bridges.linopy_form import LinopyForm
from bqdask.bridges.linopy_lines import Family
from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.sums import Sums
from bqdask.model.tree import FlatTree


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
    claimed = [family.scenarios(dimension, scenarios) for family in form.constraints]
    row_claim = 1 + np.concatenate([np.zeros(0, np.int64), *claimed])
    row_node, spans = _row_nodes(form.A, column_node, count)

    columns, rows = column_node.argsort(kind="stable"), (2 * row_node + spans).argsort(kind="stable")
    column_start, row_start = (offsets(np.bincount(node, minlength=count)) for node in (column_node, row_node))
    A = form.A[rows]
    A = csr_array((A.data, columns.argsort()[A.indices], A.indptr), A.shape)
    A.sort_indices()
    across = A[row_start[1] - np.count_nonzero(spans) : row_start[1]].tocsc()
    is_counted = (form.c[columns] != 0) | (np.diff(across.indptr) > 0)
    probability = _weights(probabilities.to_numpy(float), np.bincount(column_node[columns], is_counted, count) > 0)
    divisor = np.where(probability > 0, probability, 1.0)

    by_column = (form.c / divisor[column_node], form.lower, form.upper)
    lps = NodeLP.assemble_many(
        *(np.split(vector[columns], column_start[1:-1]) for vector in by_column),
        *(np.split(vector[rows], row_start[1:-1]) for vector in (form.row_lower, form.row_upper)),
        [0.0] * count,
        _matrices(A, row_start, column_start),
        _names(form.variables, dimension, column_node > 0, columns, column_start),
        _names(form.constraints, dimension, (row_node > 0) & (row_node == row_claim), rows, row_start),
    )
    root = "root"
    while root in scenarios.tolist():
        root = f"_{root}"
    parent, stage_start = np.append(-1, np.zeros(count - 1, np.int64)), np.unique([0, 1, count])
    sums = _sums(across, column_start, divisor) if spans.any() else None
    nodes = [root, *scenarios.tolist()]
    tree = FlatTree(nodes, parent, stage_start, probability, probability, lps, np.arange(count), form.sense, sums)
    return Split(tree, columns, rows)


def _row_nodes(A: csr_array, column_node: Ints, count: int) -> tuple[Ints, Ints]:
    """Each row's node, and whether it touches several scenarios, which makes it the root's."""
    first, last = np.zeros((2, A.shape[0]), np.int64)
    filled, node = np.flatnonzero(np.diff(A.indptr)), column_node[A.indices]
    if len(filled):
        first[filled] = np.minimum.reduceat(np.where(node > 0, node, count), A.indptr[filled])
        last[filled] = np.maximum.reduceat(node, A.indptr[filled])
    spans = first < last
    return np.where(spans, 0, last), spans


def _weights(probabilities: Floats, counts: Ints) -> Floats:
    """(node,) A scenario that `counts`, in the objective or in a row across scenarios, cannot weigh nothing."""
    weights = np.append(1.0, probabilities)
    return np.where((weights == 0) & counts, weights[weights > 0].min() / len(weights), weights)


def _matrices(A: csr_array, row_start: Ints, column_start: Ints) -> list[dict[int, Matrix]]:
    """Each node's A and T. The root's entries in the leaves' columns are left out."""
    heights, widths = np.diff(row_start), np.diff(column_start)
    row = np.arange(A.shape[0]).repeat(np.diff(A.indptr))
    node = np.arange(len(heights)).repeat(heights)[row]
    is_own = (A.indices >= column_start[node]) & (A.indices < column_start[node + 1])
    own, linking = (
        _blocks(node[at], row[at] - row_start[node[at]], A.indices[at] - start[node[at]], A.data[at], heights, width)
        for at, start, width in (
            (is_own, column_start, widths),
            (A.indices < widths[0], 0 * column_start, np.full_like(widths, widths[0])),
        )
    )
    return [{0: own[0]}, *({0: A, 1: T} for A, T in zip(own[1:], linking[1:], strict=True))]


def _sums(across: csr_array, column_start: Ints, divisor: Floats) -> Sums:
    entries, widths = across[:, column_start[1] :].tocoo(), np.diff(column_start)
    column = entries.col + column_start[1]
    node = column_start.searchsorted(column, "right") - 1
    order = np.lexsort((column, entries.row, node))
    fields = node, entries.row, column - column_start[node], entries.data / divisor[node]
    terms = _blocks(*(field[order] for field in fields), np.full_like(widths, across.shape[0]), widths)
    return Sums(across.shape[0], terms, np.arange(len(terms)))


def _blocks(node: Ints, row: Ints, column: Ints, values: Floats, heights: Ints, widths: Ints) -> list[Matrix]:
    """A matrix for each node, from sorted entries."""
    cuts = pairwise(node.searchsorted(np.arange(len(heights) + 1)).tolist())
    return [
        Matrix(Pattern.of(shape, row[first:end], column[first:end]), values[first:end])
        for shape, (first, end) in zip(zip(heights, widths, strict=True), cuts, strict=True)
    ]


def _names(
    families: list[Family], dimension: Hashable, is_home: Ints, order: Ints, start: Ints
) -> list[tuple[str, ...]]:
    homes = np.split(is_home, offsets([len(family.cells) for family in families])[1:-1]) if families else []
    named = [family.names_at_home(dimension, home) for family, home in zip(families, homes, strict=True)]
    names = np.concatenate([np.empty(0, object), *named])[order].tolist()
    shared: dict[tuple[str, ...], tuple[str, ...]] = {}
    return [shared.setdefault(own, own) for own in (tuple(names[a:b]) for a, b in pairwise(start.tolist()))]
