"""The master problem: the first stage, and a column for each cut's share of the second stage's cost."""

import numpy as np
from scipy import sparse

from benchmarks.lshaped.clocked import ClockedLP, Stopwatch
from benchmarks.peers import LP
from bqdask.support.arrays import Floats

# A cut that lifts the model by less than this share only makes the master larger.
LEAST_LIFT = 1e-9


class Master:
    def __init__(self, first: LP, cuts: int, clock: Stopwatch) -> None:
        self._first, self._clock, free = first, clock, np.full(cuts, np.inf)
        self._estimates = -free
        # A cut's column holds the cost of about one scenario. The sums of many are too large for HiGHS's tolerances.
        self._unit = abs(first.scale) / cuts
        A = sparse.hstack([first.A, sparse.csc_matrix((len(first.row_lower), cuts))], "csc")
        columns = {"lower": np.r_[first.lower, -free], "upper": np.r_[first.upper, free]}
        self._lp = ClockedLP(first._replace(c=np.r_[first.c / self._unit, np.ones(cuts)], A=A, **columns), clock)

    def add_cuts(self, plan: Floats, costs: Floats, slopes: sparse.csr_matrix) -> None:
        """From the subproblems at the plan that was proposed last."""
        costs, slopes = costs / self._unit, slopes / self._unit
        lifted = costs - self._estimates > LEAST_LIFT * (1 + abs(costs))
        rows = sparse.hstack([-slopes, sparse.eye(len(costs))], "csr")[lifted]
        bounds = (costs - slopes @ plan)[lifted], np.full(rows.shape[0], np.inf)
        self._clock(self._lp.highs.addRows, rows.shape[0], *bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def propose(self, centre: Floats, radius: float) -> tuple[Floats, float]:
        """The best plan in the box by the cuts so far, and what they say that it costs."""
        first, count = self._first, len(centre)
        box = (np.clip(centre + side, first.lower, first.upper) for side in (-radius, radius))
        self._clock(self._lp.highs.changeColsBounds, count, np.arange(count, dtype=np.int32), *box)
        plan, self._estimates = np.split(self._lp.solve("the master problem")[0], [count])
        return plan, float(first.c @ plan + self._unit * self._estimates.sum())
