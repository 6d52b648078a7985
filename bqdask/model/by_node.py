"""From an extensive form back to the LPs of its nodes."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.quadratic import LINEAR, Blocks
from bqdask.support.arrays import Bools, Floats, Ints
from bqdask.support.cancellation import check_cancelled


class Entries(NamedTuple):
    """Sorted by row and then by column."""

    row: Ints
    column: Ints
    values: Floats

    @staticmethod
    def of(matrix: csr_array) -> Entries:
        matrix.sort_indices()
        return Entries(np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data)

    def take(self, chosen: Ints | Bools) -> Entries:
        return Entries(self.row[chosen], self.column[chosen], self.values[chosen])


def node_matrices(entries: Entries, stage: Ints, row_start: Ints, column_start: Ints) -> list[dict[int, Matrix]]:
    """(node,) by lag."""
    row, column, values = entries
    heights, widths, nodes = np.diff(row_start), np.diff(column_start), np.arange(len(stage), dtype=np.int32)
    node, ancestor = nodes.repeat(heights)[row], nodes.repeat(widths)[column]
    stage = stage.astype(np.min_scalar_type(stage[-1]))  # small integers sort in linear time
    order = (stage[node] - stage[ancestor]).argsort(kind="stable")
    node, ancestor, values = node[order], ancestor[order], values[order]
    row, column = row[order] - row_start[node], column[order] - column_start[ancestor]
    check_cancelled()
    firsts = np.flatnonzero(np.diff(node, prepend=-1) | np.diff(ancestor, prepend=-1))
    node, ancestor = node[firsts], ancestor[firsts]
    places = zip(node.tolist(), (stage[node] - stage[ancestor]).tolist(), strict=True)
    shapes = zip(heights[node].tolist(), widths[ancestor].tolist(), strict=True)
    matrices: list[dict[int, Matrix]] = [{} for _ in nodes]
    for empty in np.delete(nodes, node[node == ancestor]).tolist():
        matrices[empty][0] = Matrix.empty(heights[empty], widths[empty])
    for (at, lag), shape, (first, last) in zip(places, shapes, pairwise([*firsts.tolist(), len(row)]), strict=True):
        matrices[at][lag] = Matrix(Pattern.of(shape, row[first:last], column[first:last]), values[first:last])
    check_cancelled()
    return matrices


def node_blocks(Q: Entries, probability: Floats, stage: Ints, column_start: Ints) -> list[Blocks]:
    """Of an extensive form's Q. An entry goes to its later column's node, per unit of that column's `probability`."""
    if not len(Q.values):
        return [LINEAR] * len(stage)
    end = column_start[1:].repeat(np.diff(column_start))
    row, column, values = Q.take((Q.column < end[Q.row]) & (Q.values != 0))
    by_lag = node_matrices(
        Entries(row, column, values / probability[np.maximum(row, column)]), stage, column_start, column_start
    )
    return [{(0, lag): block for lag, block in some.items() if len(block.values)} for some in by_lag]


def node_lps(
    vectors: Iterable[Floats],
    matrices: list[dict[int, Matrix]],
    blocks: list[Blocks],
    row_start: Ints,
    column_start: Ints,
) -> list[NodeLP]:
    """The vectors are those of `node.VECTORS`."""
    by_row, by_column = (
        list(map(slice, start[:-1].tolist(), start[1:].tolist())) for start in (row_start, column_start)
    )
    cuts = by_column, by_column, by_column, by_row, by_row
    pieces = (list(map(vector.__getitem__, slices)) for vector, slices in zip(vectors, cuts, strict=True))
    return NodeLP.assemble_many(*pieces, repeat(0.0), matrices, repeat(None), repeat(None), blocks)
