"""How far an iterate is from optimal, and when to stop following it."""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.ipm.state import Measures

# The error must fall to this share of its former self within PATIENCE iterations.
PROGRESS = 0.7
PATIENCE = 15
# Scaled data is about 1. An objective that runs off the wrong way by this factor suggests a ray.
RUNAWAY = 1e5


class Errors(NamedTuple):
    """Relative, on the user's unscaled problem."""

    primal: float
    dual: float
    gap: float
    node_gap: float  # the worst of any one node, per unit of its probability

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
        """1, scaled or not, whichever is less."""
        return min(1.0, 1 / abs(self.scale))

    def gap_scale(self, measures: Measures) -> float:
        """A constant may not make the gap look smaller than it is."""
        objective = measures.primal_objective
        return self.gap_floor + min(abs(objective), abs(objective + self.constant / self.scale))

    def errors(self, measures: Measures) -> Errors:
        gap = max(abs(measures.primal_objective - measures.dual_objective), measures.complementarity)
        return Errors(
            measures.max_primal_error,
            measures.max_dual_error,
            gap / self.gap_scale(measures),
            measures.max_node_gap,
        )


class Watch:
    """Notices when the iterates have stopped getting anywhere."""

    def __init__(self, tolerance: float, suspicious: bool) -> None:
        self._tolerance, self._suspicious = tolerance, suspicious
        self._records = [math.inf] * 5
        self._idle = 0
        self._first = 0.0

    def gives_up(self, measures: Measures, errors: Errors) -> bool:
        if errors.worst == math.inf:
            return True
        self._idle += 1
        sizes = *errors, measures.complementarity
        if errors.gap < self._tolerance:
            sizes = *errors, math.inf
        for kind, size in enumerate(sizes):
            if size < PROGRESS * self._records[kind] and (kind == 4 or self._records[kind] > self._tolerance):
                self._records[kind], self._idle = size, 0
        primal, dual = measures.primal_objective, measures.dual_objective
        self._first = self._first or 1 + abs(primal) + abs(dual) + measures.complementarity
        crossed = dual - primal > RUNAWAY * min(self._first, 1 + min(abs(primal), abs(dual)))
        return self._idle >= PATIENCE or (self._suspicious and crossed)
