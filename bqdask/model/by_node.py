"""From an extensive form back to the LPs of its nodes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import repeat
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
    """(node,) its rows' entries by lag, but for those in the columns of its descendants."""
    heights, widths = np.diff(row_start), np.diff(column_start)
    stage = stage.astype(np.min_scalar_type(-1 - stage[-1]))  # small integers sort in linear time
    lag = stage.repeat(heights)[entries.row] - stage.repeat(widths)[entries.column]
    order = lag.argsort(kind="stable")[np.count_nonzero(lag < 0) :]
    (row, column, values), lag = entries.take(order), lag[order]
    check_cancelled()
    node = np.arange(len(stage), dtype=np.int32).repeat(heights)[row]
    firsts = np.flatnonzero(np.append(len(row) > 0, (node[1:] != node[:-1]) | (lag[1:] != lag[:-1])))
    node, ancestor = node[firsts], column_start.searchsorted(column[firsts], "right") - 1
    ends = np.append(firsts, len(row))
    # One number for each entry's place in its matrix, so that equal patterns are quickly told
    places = (row << 32) + column - ((row_start[node] << 32) + column_start[ancestor]).repeat(np.diff(ends))

    @cache
    def pattern(height: int, width: int, packed: bytes) -> Pattern:
        return Pattern.of((height, width), *np.divmod(np.frombuffer(packed, np.int64), 1 << 32))

    empty = cache(Matrix.empty)
    matrices = [{0: empty(*shape)} for shape in zip(heights.tolist(), widths.tolist(), strict=True)]
    found = (each.tolist() for each in (node, lag[firsts], heights[node], widths[ancestor], firsts, ends[1:]))
    for at, back, height, width, first, last in zip(*found, strict=True):
        matrices[at][back] = Matrix(pattern(height, width, places[first:last].tobytes()), values[first:last])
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
