"""A two-stage tree as the L-shaped method sees it."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

import bqdask
from benchmarks.peers import LP, minimization
from bqdask.support.arrays import Floats


class TwoStages(NamedTuple):
    """The scenarios have one shape, and lie end to end in `second`. All costs are scaled as for the peers."""

    first: LP
    second: LP
    T: sparse.csr_matrix  # (row of second, column of first)
    probability: Floats  # (scenario,)

    @classmethod
    def of(cls, tree: nx.DiGraph) -> "TwoStages":
        form = bqdask.extensive_form(tree)
        flat, whole = form.tree, minimization(form)
        if flat.stages != 2 or len({(lp.rows, lp.columns) for lp in map(flat.lp, range(1, len(flat.nodes)))}) > 1:
            raise ValueError("the L-shaped method needs two stages, and scenarios of one shape")
        rows, columns = flat.row_start[1], flat.column_start[1]
        first, second = part(whole, slice(rows), slice(columns)), part(whole, slice(rows, None), slice(columns, None))
        return cls(first, second, whole.A[rows:, :columns].tocsr(), flat.probability[1:])

    @property
    def shape(self) -> tuple[int, int]:
        """Of one scenario."""
        rows, columns = self.second.A.shape
        return rows // len(self.probability), columns // len(self.probability)

    def mean_value_problem(self) -> LP:
        """The first stage, then one scenario with the mean of all data."""
        first, second, (rows, columns) = self.first, self.second, self.shape
        weights = self.probability / self.probability.sum()
        mean_of_rows = sparse.kron(weights[None], sparse.eye(rows), "csr")
        sum_of_columns = sparse.kron(np.ones((len(weights), 1)), sparse.eye(columns), "csr")
        A = sparse.bmat([[first.A, None], [mean_of_rows @ self.T, mean_of_rows @ second.A @ sum_of_columns]], "csc")
        bounds = {
            side: np.r_[getattr(first, side), weights @ getattr(second, side).reshape(len(weights), -1)]
            for side in ("row_lower", "row_upper", "lower", "upper")
        }
        return first._replace(c=np.r_[first.c, second.c @ sum_of_columns], A=A, **bounds)


def part(lp: LP, rows: slice, columns: slice) -> LP:
    row_bounds, bounds = (lp.row_lower[rows], lp.row_upper[rows]), (lp.lower[columns], lp.upper[columns])
    return LP(lp.c[columns], lp.A[:, columns][rows], *row_bounds, *bounds, lp.scale, lp.constant)
