"""Copies of a decision, one for each scenario, that non-anticipativity rows `x - y = 0` tie together.

In an LP of one node they become one column, and so do the rows that this makes equal.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from bqdask.jit.hashing import scrambled
from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.point import Point
from bqdask.model.quadratic import blocks_of
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, Ints

TIE = -1


class Ties(NamedTuple):
    """Where the lines of a tree of one node go."""

    tree: FlatTree
    column: Ints
    row: Ints  # or TIE

    def apply(self, tree: FlatTree) -> FlatTree:
        """Stored checkpoints are of such trees, so the numbers must not change by a bit."""
        lp, columns, kept = tree.lp(0), int(self.column.max(initial=-1)) + 1, _firsts(self.row)
        A = lp.A[kept]
        A = csr_array((A.data, self.column.astype(A.indices.dtype)[A.indices], A.indptr), (len(kept), columns))
        A.sum_duplicates()
        matrix = Matrix(Pattern(A.shape, np.arange(len(kept)).repeat(np.diff(A.indptr)), A.indices), A.data)
        vectors = np.bincount(self.column, lp.c), *_tightest(lp, self.column), lp.row_lower[kept], lp.row_upper[kept]
        Q = lp.Q.tocoo()
        blocks = blocks_of(csr_array((Q.data, (self.column[Q.row], self.column[Q.col])), (columns, columns)), columns)
        return replace(tree, lps=[NodeLP.assemble(*vectors, lp.constant, {0: matrix}, None, None, blocks)])

    def forward(self, point: Point) -> Point:
        """Copies have the mean of their values, and the sum of their duals."""
        column, row, kept = self.column, self.row[self.row != TIE], self.row != TIE
        return point.mapped(
            lambda x: np.bincount(column, x) / np.bincount(column),
            lambda y: np.bincount(row, y[kept]).astype(float),
            lambda z: np.bincount(column, z),
            lambda activity: np.bincount(row, activity[kept]) / np.bincount(row),
        )

    def backward(self, point: Point) -> Point:
        repeats = np.bincount(self.row[self.row != TIE])
        copied = point.mapped(
            lambda x: x[self.column],
            lambda y: np.append(y / repeats, 0.0)[self.row],
            lambda z: (z / np.bincount(self.column))[self.column],
            lambda activity: np.append(activity, 0.0)[self.row],
        )
        return copied if point.z is None else self._with_tie_duals(copied, point.z[self.column])

    def _with_tie_duals(self, point: Point, z: Floats) -> Point:
        """A reduced cost goes to the copies whose bound is the tightest. The ties' duals then balance each copy."""
        lp, y = self.tree.lp(0), point.y
        lower, upper = (bound[self.column] for bound in _tightest(lp, self.column))
        z = z * self._shares(np.where(self.tree.sign * z > 0, lp.lower == lower, lp.upper == upper))
        gradient = 0 * z if point.is_ray else lp.c + lp.Q @ point.x
        residual = gradient - lp.A.T @ y - z
        # What the copies miss together stays with each in proportion to its summands, so that none misses by more.
        summands = abs(gradient) + abs(lp.A).T @ abs(y) + np.finfo(float).tiny
        residual -= np.bincount(self.column, residual)[self.column] * self._shares(summands)
        if len(forest := _spanning(lp, np.flatnonzero(self.row == TIE))):
            others = np.delete(np.arange(lp.columns), _firsts(self.column))
            y[forest] = spsolve(lp.A[forest][:, others].T, residual[others])
        return point._replace(y=y + 0.0, z=z + 0.0)  # the sum turns -0 into 0

    def _shares(self, weights: Floats) -> Floats:
        return weights / np.bincount(self.column, weights)[self.column]


def find_ties(tree: FlatTree) -> Ties | None:
    lp, A = tree.lp(0), tree.lp(0).A
    ties = np.flatnonzero((np.diff(A.indptr) == 2) & (lp.row_lower == 0) & (lp.row_upper == 0))
    one, other = A.data[A.indptr[ties]], A.data[A.indptr[ties] + 1]
    if not len(ties := ties[(one == -other) & (one != 0)]):
        return None
    column = _classes(lp, ties)
    if (is_empty := np.greater(*_tightest(lp, column))).any():  # then the solver must find the ties, to name them
        ties = ties[~is_empty[column[A.indices[A.indptr[ties]]]]]
        column = _classes(lp, ties)
    row = np.full(lp.rows, TIE)
    row[np.delete(np.arange(lp.rows), ties)] = np.arange(lp.rows - len(ties))
    return Ties(tree, column, np.append(_without_repeats(Ties(tree, column, row).apply(tree).lp(0)), TIE)[row])


def _pairs(lp: NodeLP, ties: Ints) -> tuple[Ints, Ints]:
    return lp.A.indices[lp.A.indptr[ties]], lp.A.indices[lp.A.indptr[ties] + 1]


def _classes(lp: NodeLP, ties: Ints) -> Ints:
    graph = csr_array((np.ones(len(ties)), _pairs(lp, ties)), (lp.columns, lp.columns))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _spanning(lp: NodeLP, ties: Ints) -> Ints:
    """Enough of the ties."""
    one, other = _pairs(lp, ties)
    distinct = np.unique(one.astype(np.int64) * lp.columns + other, return_index=True)[1]
    graph = csr_array((1.0 + ties[distinct], (one[distinct], other[distinct])), (lp.columns, lp.columns))
    return minimum_spanning_tree(graph).data.astype(np.int64) - 1


def _without_repeats(lp: NodeLP) -> Ints:
    """(row,) its number among the distinct ones."""
    A, pattern = lp.A, lp.matrices[0].pattern
    digest = scrambled(scrambled(lp.row_lower.view(np.uint64)) + lp.row_upper.view(np.uint64))
    np.add.at(digest, pattern.rows, scrambled(scrambled(pattern.columns) + A.data.view(np.uint64)))
    _, first, which = np.unique(digest, return_index=True, return_inverse=True)
    like = first[which]
    differs = (np.diff((A[like] != A).indptr) > 0) | (lp.row_lower != lp.row_lower[like])
    like = np.where(differs | (lp.row_upper != lp.row_upper[like]), np.arange(lp.rows), like)
    return np.cumsum(like == np.arange(lp.rows))[like] - 1


def _firsts(place: Ints) -> Ints:
    """(place,) the first line that it has."""
    first = np.full(place.max(initial=-1) + 2, len(place))
    np.minimum.at(first, place, np.arange(len(place)))
    return first[:-1]


def _tightest(lp: NodeLP, place: Ints) -> tuple[Floats, Floats]:
    lower, upper = (np.full(place.max(initial=-1) + 1, far) for far in (-np.inf, np.inf))
    np.maximum.at(lower, place, lp.lower)
    np.minimum.at(upper, place, lp.upper)
    return lower, upper
