"""How accurate a direction must be, and the regularization that lets it be so.

With dx and dy for the direction, its primal error is about `(delta + rounding / rho) dy`, and its dual error
`(rho + rounding / delta) dx`. So whichever is too large falls if its own term shrinks and the other grows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.ipm.state import Measures, Reach, Settings
from bqdask.ipm.termination import Errors, Units
from bqdask.parameters import KKT


class Excess(NamedTuple):
    """A direction's errors, over those that would do no harm."""

    primal: float
    dual: float

    @staticmethod
    def of(reach: Reach, errors: Errors, tolerance: float) -> Excess:
        least = max(KKT.harmless * tolerance, errors.slackness, KKT.leading * max(errors.primal, errors.dual))
        primal, dual = (max(least, KKT.harmless * residual) for residual in (errors.primal, errors.dual))
        return Excess(reach.max_primal_error / primal, reach.max_dual_error / dual)

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Regularization(NamedTuple):
    """As in Settings."""

    rho: float = 1e-8
    delta: float = 1e-10
    noise: float = KKT.pivot_noise

    def settings(self, units: Units, latest: Measures | None, weight_decay: float = 1.0) -> Settings:
        objective, rho = units.gap_scale(latest) if latest else units.gap_floor, self.rho
        if latest and latest.weight:
            rho *= min(1.0, (objective + latest.complementarity) / latest.weight / KKT.small_objective)
        # What a bound row adds to a later column is taken off again, all but the rounding. That must stay under rho.
        bound_delta = max(self.delta, KKT.pivot_noise / rho)
        return Settings(rho, self.delta, bound_delta, self.noise, objective, weight_decay)

    def rebalanced(self, excess: Excess) -> Regularization:
        """In favour of the larger error. The other side pays for that if it has room."""
        if excess.worst <= 1:
            return self
        payment = KKT.shift if min(excess) < 1 else 1.0
        for_rho, for_delta = (payment, 1 / KKT.shift) if excess.primal > excess.dual else (1 / KKT.shift, payment)
        rho, delta = (
            min(max(value, KKT.least_regularization), KKT.most_regularization)
            for value in (for_rho * self.rho, for_delta * self.delta)
        )
        return self._replace(rho=rho, delta=delta)

    def steadied(self) -> Regularization:
        """For a factorization that rounding has spoiled."""
        return self._replace(noise=KKT.shift * self.noise)

    def relaxed(self) -> Regularization:
        return self._replace(noise=max(self.noise / KKT.shift**0.5, KKT.pivot_noise))
