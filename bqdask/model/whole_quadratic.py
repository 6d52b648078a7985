"""The nodes' quadratic costs, on the columns of the extensive form."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from bqdask.model.matrix import ABSENT, chained_entries
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, Ints


def quadratic_terms(tree: FlatTree) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
    """Node n's own cost has `value * x[one] * x[other] / 2` for each (node n, one, other, value)."""
    ancestors: list[Ints] = [np.arange(len(tree.nodes))]
    for lags in sorted({lags for lp in tree.lps for lags in lp.quadratic}):
        while len(ancestors) <= lags[1]:
            ancestors.append(tree.parent[ancestors[-1]])
        counts, one, other, value = chained_entries([lp.quadratic.get(lags, ABSENT) for lp in tree.lps], tree.lp_index)
        node, (first, second) = ancestors[0].repeat(counts), (tree.column_start[ancestors[lag]] for lag in lags)
        yield node, one + first[node], other + second[node], value * (1 + (lags[0] != lags[1]))


def joined_quadratic(tree: FlatTree) -> csr_array:
    total = csr_array((tree.columns, tree.columns))
    for node, one, other, value in quadratic_terms(tree):
        total += csr_array((value * tree.probability[node], (one, other)), total.shape)
    return csr_array((total + total.T) / 2)
