"""Rows across scenarios."""

from typing import NamedTuple

import numpy as np

from bqdask.model.matrix import Matrix, chained_entries
from bqdask.support.arrays import Floats, Ints


class Sums(NamedTuple):
    """The root's last `size` rows also have entries in the columns of other nodes.

    Node n adds `probability[n] * terms[which[n]] @ x_n` to them. The root's terms are empty: its A has them.
    """

    size: int
    terms: list[Matrix]  # (sum, column) the distinct ones, which may stop short of a node's last columns
    which: Ints  # (node,)

    def below_root(self) -> "Sums":
        """Without the root's own terms."""
        return Sums(self.size, [*self.terms, Matrix.empty(self.size, 0)], np.append(len(self.terms), self.which[1:]))

    def entries(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Of all nodes' terms: the node, the sum, the node's column and the coefficient."""
        counts, row, column, values = chained_entries(self.terms, self.which)
        return np.arange(len(self.which)).repeat(counts), row, column, values
