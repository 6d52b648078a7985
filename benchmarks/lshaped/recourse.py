"""The subproblems: what a plan costs in the second stage, and how that changes with the plan."""

from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.lshaped.clocked import ClockedLP, Stopwatch
from benchmarks.lshaped.stages import TwoStages, part
from bqdask.support.arrays import Floats


class Recourse:
    """Neighbouring scenarios share an LP, since a call of HiGHS costs more than a small scenario's pivots."""

    def __init__(self, stages: TwoStages, scenarios_per_lp: int, cuts: int, clock: Stopwatch, **options: Any) -> None:
        self._stages, self._clock, self._has_bases = stages, clock, False
        scenarios, (rows, columns) = len(stages.probability), stages.shape
        self._cut_of = np.arange(scenarios) * cuts // scenarios
        is_linked = np.diff(stages.T.indptr) > 0
        self._lps = []
        for first in range(0, scenarios, scenarios_per_lp):
            own_rows, own_columns = (slice(first * n, (first + scenarios_per_lp) * n) for n in (rows, columns))
            lp = ClockedLP(part(stages.second, own_rows, own_columns), clock, **options)
            self._lps.append((lp, own_rows, np.flatnonzero(is_linked[own_rows]).astype(np.int32)))

    def evaluate(self, plan: Floats) -> tuple[Floats, sparse.csr_matrix]:
        """The cost of each cut's scenarios, and its subgradient as a row."""
        second, used = self._stages.second, self._stages.T @ plan
        lower, upper = second.row_lower - used, second.row_upper - used
        solutions, neighbour = [], None
        for lp, rows, linked in self._lps:
            self._clock(lp.highs.changeRowsBounds, len(linked), linked, lower[rows][linked], upper[rows][linked])
            if neighbour and not self._has_bases and neighbour.highs.getNumRow() == lp.highs.getNumRow():
                self._clock(lp.highs.setBasis, neighbour.highs.getBasis())
            solutions.append(lp.solve("a subproblem"))
            neighbour = lp
        self._has_bases = True
        x, duals = map(np.concatenate, zip(*solutions, strict=True))
        rows, columns = self._stages.shape
        weights = sparse.csr_matrix((duals, (self._cut_of.repeat(rows), np.arange(len(duals)))))
        return np.bincount(self._cut_of.repeat(columns), second.c * x), -(weights @ self._stages.T)
