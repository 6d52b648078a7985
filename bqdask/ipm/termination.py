"""How far an iterate is from optimal, and when to stop following it."""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.ipm.state import Measures
from bqdask.parameters import STOPPING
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


class StallDetector:
    """Notices when the iterates have stopped getting anywhere, or, if `suspicious`, seem to follow a ray."""

    def __init__(self, tolerance: float, suspicious: bool, units: Units) -> None:
        self._tolerance, self._suspicious, self._units = tolerance, suspicious, units
        self._records = [math.inf] * len(Errors._fields)
        self._least_complementarity = math.inf
        self._seen = self._idle = 0

    def is_stalled(self, measures: Measures, errors: Errors) -> bool:
        self._seen += 1
        self._idle = 0 if self._progresses(measures, errors) else self._idle + 1
        runs_away = (
            self._suspicious and self._seen > STOPPING.settling and _objectives_cross(measures, errors, self._units)
        )
        return errors.worst == math.inf or self._idle >= STOPPING.patience or runs_away

    def _progresses(self, measures: Measures, errors: Errors) -> bool:
        progress = False
        for kind, (error, record) in enumerate(zip(errors, self._records, strict=True)):
            if record > self._tolerance and error < STOPPING.progress * record:
                self._records[kind], progress = error, True
        # While the objective falls as fast as the gap, only the absolute gap shows it.
        if (
            errors.complementarity > self._tolerance
            and measures.complementarity < STOPPING.progress * self._least_complementarity
        ):
            self._least_complementarity, progress = measures.complementarity, True
        return progress


def _objectives_cross(measures: Measures, errors: Errors, units: Units) -> bool:
    primal, dual = measures.primal_objective, measures.dual_objective
    runaway = (
        STOPPING.runaway_when_feasible if min(errors.primal, errors.dual) < STOPPING.feasible else STOPPING.runaway
    )
    # A far bound or a huge penalty can explain as much as this.
    explained = measures.weight * (units.largest_bound if abs(primal) > abs(dual) else units.largest_cost)
    return dual - primal > max(runaway * (1 + min(abs(primal), abs(dual))), STOPPING.runaway_when_feasible * explained)
