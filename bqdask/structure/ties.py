"""Copies of a decision, one for each scenario, that rows `x - y = 0` tie together. They become one column."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.quadratic import blocks_of
from bqdask.structure.graph import scrambled
from bqdask.support.arrays import Floats, Ints

TIE = -1


class Places(NamedTuple):
    """Where an LP's lines are in another. Tied columns share a place, and so do the rows that they make equal."""

    column: Ints
    row: Ints  # or TIE

    def then(self, other: Places) -> Places:
        return Places(other.column[self.column], np.append(other.row, TIE)[self.row])

    def reduce(self, lp: NodeLP) -> NodeLP:
        columns, kept = int(self.column.max(initial=-1)) + 1, _firsts(self.row)
        A = lp.A[kept]
        A = csr_array((A.data, self.column.astype(A.indices.dtype)[A.indices], A.indptr), (len(kept), columns))
        A.sum_duplicates()
        matrix = Matrix(Pattern(A.shape, np.arange(len(kept)).repeat(np.diff(A.indptr)), A.indices), A.data)
        vectors = np.bincount(self.column, lp.c), *_tightest(lp, self.column), lp.row_lower[kept], lp.row_upper[kept]
        Q = lp.Q.tocoo()
        blocks = blocks_of(csr_array((Q.data, (self.column[Q.row], self.column[Q.col])), (columns, columns)), columns)
        return NodeLP.assemble(*vectors, lp.constant, {0: matrix}, None, None, blocks)

    def reduce_point(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The reduced LP's x and duals."""
        kept = self.row != TIE
        duals = np.bincount(self.row[kept], y[kept]).astype(float)
        return np.bincount(self.column, x) / np.bincount(self.column), duals

    def duals(self, lp: NodeLP, c: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The duals and reduced costs of a minimization with the gradient c, from those of its reduced LP."""
        is_tie = self.row == TIE
        y = np.append(y / np.bincount(self.row[~is_tie], minlength=len(y)), 0.0)[self.row]
        z = z[self.column]
        if not is_tie.any():
            return y, z
        lower, upper = (bound[self.column] for bound in _tightest(lp, self.column))
        z = z * self._shares(np.where(z > 0, lp.lower == lower, lp.upper == upper))
        rest = c - lp.A.T @ y - z
        # What the copies miss together stays with each in proportion to its terms, so that none misses by more.
        terms = abs(c) + abs(lp.A).T @ abs(y) + np.finfo(float).tiny
        rest -= np.bincount(self.column, rest)[self.column] * self._shares(terms)
        if len(forest := _spanning(lp, np.flatnonzero(is_tie))):
            others = np.delete(np.arange(lp.columns), _firsts(self.column))
            y[forest] = spsolve(lp.A[forest][:, others].T, rest[others])
        return y, z

    def _shares(self, weights: Floats) -> Floats:
        return weights / np.bincount(self.column, weights)[self.column]


def untie(lp: NodeLP) -> Places | None:
    A = lp.A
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
    untied = Places(column, row)
    return untied.then(_without_repeats(untied.reduce(lp)))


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


def _without_repeats(lp: NodeLP) -> Places:
    A, pattern = lp.A, lp.matrices[0].pattern
    digest = scrambled(scrambled(lp.row_lower.view(np.uint64)) + lp.row_upper.view(np.uint64))
    np.add.at(digest, pattern.rows, scrambled(scrambled(pattern.columns) + A.data.view(np.uint64)))
    _, first, which = np.unique(digest, return_index=True, return_inverse=True)
    like = first[which]
    differs = (np.diff((A[like] != A).indptr) > 0) | (lp.row_lower != lp.row_lower[like])
    like = np.where(differs | (lp.row_upper != lp.row_upper[like]), np.arange(lp.rows), like)
    return Places(np.arange(lp.columns), np.cumsum(like == np.arange(lp.rows))[like] - 1)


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
