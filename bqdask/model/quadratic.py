"""A node's quadratic cost, as blocks on its own columns and its ancestors'."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bqdask.errors import ModelError
from bqdask.model.matrix import Matrix, real_array

# By the lags (i, j), i <= j, of its rows and its columns. The cost is x_i' M x_j, or half of that if i == j.
Blocks = dict[tuple[int, int], Matrix]
LINEAR: Blocks = {}


def blocks_of(Q: Any, columns: int) -> Blocks:
    """From what a NodeLP is given."""
    if Q is None:
        return LINEAR
    # A scipy DOK matrix is a mapping too.
    if not isinstance(Q, Mapping) or hasattr(Q, "tocsr"):
        Q = {(0, 0): Q}
    for lags in Q:
        is_pair = isinstance(lags, tuple) and len(lags) == 2 and all(isinstance(lag, int | np.integer) for lag in lags)
        if not (is_pair and 0 <= lags[0] <= lags[1]):
            raise ModelError(f"Q has the key {lags!r}, but a key is two lags in order, such as (0, 0) or (0, 1)")
    blocks = {
        (int(i), int(j)): _matrix(Q[i, j], columns, block_name((i, j))) for i, j in sorted(Q) if Q[i, j] is not None
    }
    return {lags: block for lags, block in blocks.items() if block.values.any()} or LINEAR


def block_name(lags: tuple[int, int]) -> str:
    return "Q" if lags == (0, 0) else f"Q[{lags[0]}, {lags[1]}]"


def cost_of_change(weights: Any, own: Any = None, parent: Any = None, *, Q: Any = None) -> dict[tuple[int, int], Any]:
    """A NodeLP's `Q` for the cost `d'Wd / 2` of the change `d = own @ x - parent @ x_parent`.

    `weights` is W, as a matrix or as its diagonal. By default `own` is the identity, and `parent` is `own`.
    `Q` adds a cost on the node's own columns.

    Raises ModelError if the shapes do not fit.

    >>> import bqdask
    >>> later = bqdask.NodeLP([0.0], lower=4.0, Q=cost_of_change([2.0]))
    >>> result = bqdask.solve(bqdask.tree_from_outcomes(bqdask.NodeLP([2.0]), [[(1.0, later)]]))
    >>> round(result.first_stage["x0"], 3), round(result.objective, 5)
    (3.0, 7.0)
    """
    from scipy.sparse import eye_array

    picked = None if own is None else Matrix.of(own, "own").sparse
    W = _matrix(weights, 1 if picked is None else picked.shape[0], "weights").sparse
    new = eye_array(W.shape[0]) if picked is None else picked
    old = new if parent is None else Matrix.of(parent, "parent").sparse
    added = _matrix(0.0 if Q is None else Q, new.shape[1], "Q").sparse
    if not W.shape[0] == W.shape[1] == new.shape[0] == old.shape[0] or added.shape != (new.shape[1],) * 2:
        shapes = f"weights {W.shape}, own {new.shape}, parent {old.shape} and Q {added.shape}"
        raise ModelError(f"the shapes of {shapes} do not fit: own and parent need a row for each weight")
    return {(0, 0): new.T @ W @ new + added, (0, 1): -new.T @ W @ old, (1, 1): old.T @ W @ old}


def _matrix(given: Any, size: int, name: str) -> Matrix:
    """A vector is a diagonal, and a number is repeated along one of this size."""
    if isinstance(given, Matrix) or (hasattr(given, "tocsr") and given.ndim == 2):
        return Matrix.of(given, name)
    values = real_array(given.toarray() if hasattr(given, "tocsr") else given, name)
    if values.ndim > 1:
        return Matrix.of(values, name)
    from scipy.sparse import csr_array

    diagonal = values if values.ndim else np.full(size, values)
    at = np.flatnonzero(diagonal)
    return Matrix.of(csr_array((diagonal[at], (at, at)), (len(diagonal),) * 2), name)
