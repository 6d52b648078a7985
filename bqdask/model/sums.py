"""Rows across scenarios."""

from typing import NamedTuple

import numpy as np

from bqdask.model.matrix import Matrix
from bqdask.support.arrays import Floats, Ints, offsets, ranges


class Sums(NamedTuple):
    """The root's last `size` rows also have entries in the columns of other nodes.

    Node n adds `probability[n] * terms[which[n]] @ x_n` to them. The root's terms are empty: its A has them.
    """

    size: int
    terms: list[Matrix]  # (sum, column) the distinct ones, which may stop short of a node's last columns
    which: Ints  # (node,)

    def entries(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Of all nodes' terms: the node, the sum, the node's column and the coefficient."""
        sizes = np.array([len(matrix.values) for matrix in self.terms])
        counts = sizes[self.which]
        entries = ranges(offsets(sizes)[self.which], counts)
        return (
            np.arange(len(self.which)).repeat(counts),
            np.concatenate([matrix.pattern.rows for matrix in self.terms])[entries],
            np.concatenate([matrix.pattern.columns for matrix in self.terms])[entries],
            np.concatenate([matrix.values for matrix in self.terms])[entries],
        )
