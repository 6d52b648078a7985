"""How accurate a direction must be, and the regularization that lets it be so.

With dx and dy for the direction, its primal error is about `(delta + rounding / rho) dy`, and its dual error
`(rho + rounding / delta) dx`. So whichever is too large falls if its own term shrinks and the other grows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.bq.pivots import ROUNDING
from bqdask.ipm.state import Measures, Reach, Settings
from bqdask.ipm.termination import Errors, Units

# An error does no harm if it is under this share of the residual that is to be removed, or of the tolerance.
HARMLESS = 0.3
# Nor if it is under the gap, or under this share of the other residual: the end is still far then.
LEADING = 1e-3
# Regularization changes by this factor at a time, and stays within this range.
SHIFT, LEAST, MOST = 10.0, 1e-24, 1.0
# Scaling aims at an objective of about 1 a pair. Below this it has missed, and rho shrinks with the duals.
SMALL_OBJECTIVE = 1e-2


class Excess(NamedTuple):
    """A direction's errors, over those that would do no harm."""

    primal: float
    dual: float

    @staticmethod
    def of(reach: Reach, errors: Errors, tolerance: float) -> Excess:
        least = max(HARMLESS * tolerance, errors.slackness, LEADING * max(errors.primal, errors.dual))
        primal, dual = (max(least, HARMLESS * residual) for residual in (errors.primal, errors.dual))
        return Excess(reach.max_primal_error / primal, reach.max_dual_error / dual)

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Regularization(NamedTuple):
    """As in Settings."""

    rho: float = 1e-8
    delta: float = 1e-10
    noise: float = ROUNDING

    def settings(self, units: Units, latest: Measures | None, weight_decay: float = 1.0) -> Settings:
        objective, rho = units.gap_scale(latest) if latest else units.gap_floor, self.rho
        if latest and latest.weight:
            rho *= min(1.0, (objective + latest.complementarity) / latest.weight / SMALL_OBJECTIVE)
        # What a bound row adds to a later column is taken off again, all but the rounding. That must stay under rho.
        bound_delta = max(self.delta, ROUNDING / rho)
        return Settings(rho, self.delta, bound_delta, self.noise, objective, weight_decay)

    def rebalanced(self, excess: Excess) -> Regularization:
        """In favour of the larger error. The other side pays for that if it has room."""
        if excess.worst <= 1:
            return self
        payment = SHIFT if min(excess) < 1 else 1.0
        for_rho, for_delta = (payment, 1 / SHIFT) if excess.primal > excess.dual else (1 / SHIFT, payment)
        rho, delta = (min(max(value, LEAST), MOST) for value in (for_rho * self.rho, for_delta * self.delta))
        return self._replace(rho=rho, delta=delta)

    def steadied(self) -> Regularization:
        """For a factorization that rounding has spoiled."""
        return self._replace(noise=SHIFT * self.noise)

    def relaxed(self) -> Regularization:
        return self._replace(noise=max(self.noise / SHIFT**0.5, ROUNDING))
