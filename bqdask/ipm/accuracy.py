"""How accurately the KKT system must be solved, and the regularization that achieves it.

A direction's primal error is about `(delta + rounding / rho) dy`, and its dual error `(rho + rounding / delta) dx`.
So a smaller delta and a larger rho reduce the primal error, and the opposite change reduces the dual error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bqdask.ipm.state import DirectionStats, KktSettings, Measures, Step
from bqdask.ipm.termination import Errors, Units
from bqdask.parameters import KKT


class KktError(NamedTuple):
    """The residuals that a direction leaves, as multiples of the largest acceptable ones."""

    primal: float
    dual: float

    @staticmethod
    def of(stats: DirectionStats, step: Step, errors: Errors, gap_scale: float, tolerance: float) -> KktError:
        least = max(KKT.harmless * tolerance, errors.complementarity, KKT.leading * max(errors.primal, errors.dual))
        primal, dual = (max(least, KKT.harmless * residual) for residual in (errors.primal, errors.dual))
        # Times a large y or x, an error that is small for its row or column can still hold the gap open.
        per_gap = max(step.primal, step.dual) / (KKT.harmless_in_gap * gap_scale * max(errors.gap, tolerance))
        return KktError(
            max(stats.max_primal_error / primal, per_gap * abs(stats.primal_gap_error)),
            max(stats.max_dual_error / dual, per_gap * abs(stats.dual_gap_error)),
        )

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Regularization(NamedTuple):
    """As in KktSettings."""

    rho: float = 1e-8
    delta: float = 1e-10
    noise: float = KKT.pivot_noise

    def settings(self, units: Units, latest: Measures | None, weight_decay: float = 1.0) -> KktSettings:
        objective, dual_scale = units.gap_scale(latest) if latest else units.gap_floor, 1.0
        if latest and latest.weight:
            dual_scale = min(1.0, (objective + latest.complementarity) / latest.weight / KKT.small_objective)
        # A bound row adds 1 / delta to a later column, which cancels again. The rounding error must stay under rho.
        bound_delta = max(self.delta, KKT.pivot_noise / self.rho)
        return KktSettings(self.rho, self.delta, bound_delta, dual_scale, self.noise, objective, weight_decay)

    def rebalanced(self, kkt_error: KktError) -> Regularization:
        """Shift rho and delta to reduce the larger error, at the cost of the smaller if that is acceptable."""
        if kkt_error.worst <= 1:
            return self
        other = KKT.shift if min(kkt_error) < 1 else 1.0
        for_rho, for_delta = (other, 1 / KKT.shift) if kkt_error.primal > kkt_error.dual else (1 / KKT.shift, other)
        rho, delta = (
            min(max(value, KKT.least_regularization), KKT.most_regularization)
            for value in (for_rho * self.rho, for_delta * self.delta)
        )
        return self._replace(rho=rho, delta=delta)

    def with_more_pivot_noise(self) -> Regularization:
        """For a factorization that rounding errors have spoiled."""
        return self._replace(noise=KKT.shift * self.noise)

    def with_less_pivot_noise(self) -> Regularization:
        return self._replace(noise=max(self.noise / KKT.shift**0.5, KKT.pivot_noise))
