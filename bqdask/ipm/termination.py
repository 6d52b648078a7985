"""How far an iterate is from optimal, and when to stop following it."""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.ipm.state import Measures
from bqdask.parameters import GROWTH, STOPPING
from bqdask.transforms.scaling import residual_unit


class Errors(NamedTuple):
    """Relative, on the user's unscaled problem."""

    primal: float
    dual: float
    gap: float
    node_gap: float  # the worst of any one node, per unit of its probability
    complementarity: float  # the part of the gap that is complementarity

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Units(NamedTuple):
    """The user's objective is `scale * scaled + constant`."""

    scale: float
    constant: float
    largest_bound: float  # scaled
    largest_cost: float
    rounding: float  # the share of the objective's summands that the gap may owe to rounding

    def objective(self, scaled: float) -> float:
        return self.scale * scaled + self.constant

    @property
    def gap_floor(self) -> float:
        return float(residual_unit(1 / abs(self.scale)))

    def gap_scale(self, measures: Measures) -> float:
        """A constant may not make the gap look smaller than it is."""
        objective = measures.primal_objective
        return self.gap_floor + min(abs(objective), abs(objective + self.constant / self.scale))

    def errors(self, measures: Measures) -> Errors:
        scale, complementarity = self.gap_scale(measures), measures.complementarity
        gap = max(abs(self.excess(measures)), complementarity) / scale
        return Errors(
            measures.max_primal_error, measures.max_dual_error, gap, measures.max_node_gap, complementarity / scale
        )

    def excess(self, measures: Measures) -> float:
        """Of the dual objective over the primal one, beyond rounding. It is positive only at an infeasible point."""
        difference = measures.dual_objective - measures.primal_objective
        return math.copysign(max(abs(difference) - self.rounding * measures.summands, 0.0), difference)

    def residual_gap(self, measures: Measures) -> float:
        """The size of the part of the objectives' difference that is neither complementarity nor rounding."""
        rest = measures.primal_objective - measures.dual_objective - measures.complementarity
        return max(abs(rest) - self.rounding * measures.summands, 0.0)

    def divergence(self, measures: Measures) -> float:
        """The excess over the smaller objective. It grows without end if there is no optimum."""
        return self.excess(measures) / (self.gap_floor + min(map(abs, measures[:2])))


class StallDetector:
    """Notices when the iterates neither converge nor grow."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._complementarity = tolerance, math.inf
        self._records: dict[int, float] = {}
        self._idle = self._growth_steps = 0

    def is_stalled(self, measures: Measures, errors: Errors) -> bool:
        if (
            STOPPING.progress * measures.complementarity > self._complementarity
            and self._growth_steps < GROWTH.most_steps
        ):
            self._records, self._growth_steps = {}, self._growth_steps + 1
        self._idle, self._complementarity = self._idle + 1, measures.complementarity
        # While the objective falls as fast as the gap, only the absolute complementarity shows progress.
        values, relative = (*errors, measures.complementarity), (*errors, errors.complementarity)
        for kind, value in enumerate(values):
            if value < STOPPING.progress * self._records.get(kind, math.inf):
                self._records[kind], self._idle = value if relative[kind] > self._tolerance else 0.0, 0
        return errors.worst == math.inf or self._idle >= STOPPING.patience
