"""How far an iterate is from optimal, and when to stop following it."""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.ipm.state import Measures
from bqdask.plan.scaling import residual_unit

# The error must fall to this share of its former self within PATIENCE iterations.
PROGRESS = 0.7
PATIENCE = 15
# Scaled data is about 1. An objective that runs off the wrong way by this factor suggests a ray.
RUNAWAY = 1e5
# Less is enough once one side is feasible.
RUNAWAY_WHEN_FEASIBLE, FEASIBLE = 1e2, 1e-6


class Errors(NamedTuple):
    """Relative, on the user's unscaled problem."""

    primal: float
    dual: float
    gap: float
    node_gap: float  # the worst of any one node, per unit of its probability
    slackness: float  # the part of the gap that is complementarity

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Units(NamedTuple):
    """The user's objective is `scale * scaled + constant`."""

    scale: float
    constant: float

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
        scale = self.gap_scale(measures)
        gap = max(abs(measures.primal_objective - measures.dual_objective), measures.complementarity)
        return Errors(
            measures.max_primal_error,
            measures.max_dual_error,
            gap / scale,
            measures.max_node_gap,
            measures.complementarity / scale,
        )


class Watch:
    """Notices when the iterates have stopped getting anywhere."""

    def __init__(self, tolerance: float, suspicious: bool) -> None:
        self._tolerance, self._suspicious = tolerance, suspicious
        self._records = [math.inf] * (len(Errors._fields) + 1)
        self._idle = 0

    def gives_up(self, measures: Measures, errors: Errors) -> bool:
        if errors.worst == math.inf:
            return True
        self._idle += 1
        for kind, size in enumerate((*errors, measures.complementarity)):
            done = (
                self._records[kind] <= self._tolerance
                if kind < len(errors)
                else errors.slackness < 1e-3 * self._tolerance
            )
            if size < PROGRESS * self._records[kind] and not done:
                self._records[kind], self._idle = size, 0
        primal, dual = measures.primal_objective, measures.dual_objective
        runaway = RUNAWAY_WHEN_FEASIBLE if min(errors.primal, errors.dual) < FEASIBLE else RUNAWAY
        crossed = dual - primal > runaway * (1 + min(abs(primal), abs(dual)))
        return self._idle >= PATIENCE or (self._suspicious and crossed)
