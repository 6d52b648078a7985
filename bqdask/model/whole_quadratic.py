"""The nodes' quadratic costs, on the columns of the extensive form."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from bqdask.model.matrix import Matrix
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, Ints, distinct, offsets, ranges


def quadratic_terms(tree: FlatTree) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
    """Node n's own cost has `value * x[one] * x[other] / 2` for each (node n, one, other, value)."""
    ancestors: list[Ints] = [np.arange(len(tree.nodes))]
    for lags in sorted({lags for lp in tree.lps for lags in lp.quadratic}):
        while len(ancestors) <= lags[1]:
            ancestors.append(tree.parent[ancestors[-1]])
        blocks, which = distinct([lp.quadratic.get(lags, _NO_BLOCK) for lp in tree.lps])
        sizes, which = np.array([len(block.values) for block in blocks]), which[tree.lp_index]
        entries, node = ranges(offsets(sizes)[which], sizes[which]), ancestors[0].repeat(sizes[which])
        one, other = (
            np.concatenate([getattr(block.pattern, side) for block in blocks])[entries]
            + tree.column_start[ancestors[lag][node]]
            for side, lag in zip(("rows", "columns"), lags, strict=True)
        )
        yield node, one, other, np.concatenate([block.values for block in blocks])[entries] * (1 + (lags[0] != lags[1]))


def joined_quadratic(tree: FlatTree) -> csr_array:
    total = csr_array((tree.columns, tree.columns))
    for node, one, other, value in quadratic_terms(tree):
        total += csr_array((value * tree.probability[node], (one, other)), total.shape)
    return csr_array((total + total.T) / 2)


_NO_BLOCK = Matrix.empty(0, 0)
