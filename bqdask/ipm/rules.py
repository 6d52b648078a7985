"""The method's choices, each from a few scalars: where to aim, how far to go, and how much to regularize."""

from __future__ import annotations

from typing import NamedTuple

from bqdask.ipm.state import Measures, Reach, Settings, Step
from bqdask.ipm.termination import Errors, Units

NO_STEP = Step(0.0, 0.0)
# A step this long should cut the residuals by half its length at least; and only after one may weights change.
LONG_STEP = 0.5
# A shorter step that leaves this share of a residual shows that the residual is what blocks it.
STUCK = 0.9
# After an affine step shorter than this, the second-order term overshoots, and is damped in proportion.
TRUSTED_STEP = 0.1
# A short step stays this much farther from the boundary, since it shows that the iterate is off centre.
CAUTION = 0.1
WEIGHT_DECAY = 0.1
# A residual this small that lags once asks for refinement. A larger one must lag twice in a row.
LATE = 1e-3
# Scaling aims at an objective of about 1 a pair. Below this it has missed, and regularization shrinks to match.
SMALL_OBJECTIVE = 1e-2
# While one residual lags, its own proximal term is cut by this factor an iteration, and the other grows by it.
SHIFT = 10.0
LEAST_REGULARIZATION, LARGEST_RHO, LARGEST_DELTA = 1e-16, 1e-1, 1e-8
# Near a degenerate vertex, rounding in A D A' swamps the pivots of nearly empty rows, and the primal residual lags.
# This rho caps D enough to save them, and by then x has too little way to go for it to matter.
DEGENERATE_RHO = 1e-3
# While a residual lags, complementarity stays at this share of the tolerance: any less only jams the steps.
WAITING_GAP = 1e-2


class Tuning(NamedTuple):
    rho: float = 1e-8  # regularization of x, per unit of weight
    delta: float = 1e-10  # of y, per unit of inverse weight
    correctors: int = 1  # the most of Gondzio's in an iteration
    short_step: float = 0.2  # a step under this asks for one
    refinements: int = 0  # in every iteration; one is made anyway once the residuals ask for it
    boldness: float = 0.999  # the share of the way to the boundary that a long step goes


class Control:
    """Adapts refinement and regularization to what the steps achieve."""

    def __init__(self, tuning: Tuning, units: Units, tolerance: float) -> None:
        self.tuning, self.refinements = tuning, tuning.refinements
        self._units, self._tolerance = units, tolerance
        self._rho, self._delta, self._shrinkage, self._objective = (
            tuning.rho,
            tuning.delta,
            1.0,
            units.gap_floor,
        )
        self._before: Errors | None = None
        self._lagged = False

    def settings(self, step: Step) -> Settings:
        decay = WEIGHT_DECAY if step.shorter > LONG_STEP and self._before else 1.0
        return Settings(self._shrinkage * self._rho, self._shrinkage * self._delta, self._objective, decay)

    def observe(self, measures: Measures, errors: Errors, step: Step) -> None:
        def lags(old: float, new: float, length: float) -> bool:
            """Whether a residual that holds up the end fell by much less than it should."""
            expected = (1 - length / 2 if length > LONG_STEP else STUCK) * old
            return new > max(self._tolerance, errors.slackness, expected)

        if before := self._before:
            self._react(
                errors, lags(before.primal, errors.primal, step.primal), lags(before.dual, errors.dual, step.dual)
            )
        self._before, self._objective = errors, self._units.gap_scale(measures)
        per_pair = (self._objective + measures.complementarity) / (measures.weight or 1.0)
        self._shrinkage = min(1.0, per_pair / SMALL_OBJECTIVE)

    def least_target(self, measures: Measures, errors: Errors) -> float:
        gap = max(errors.slackness, errors.node_gap, measures.max_pair_gap)
        if not (self.refinements and gap):
            return 0.0
        return min(1.0, WAITING_GAP * self._tolerance / gap) * measures.complementarity / measures.weight

    def _react(self, errors: Errors, primal_lags: bool, dual_lags: bool) -> None:
        if self.refinements and primal_lags:
            self._delta = max(self._delta / SHIFT, LEAST_REGULARIZATION)
        if self.refinements and dual_lags:
            self._rho = max(self._rho / SHIFT, LEAST_REGULARIZATION)
        if primal_lags and not dual_lags:
            grown = min(SHIFT * self._rho, LARGEST_RHO) if self.refinements else self._rho
            self._rho = max(grown, DEGENERATE_RHO) if errors.primal < LATE else grown
        if self.refinements and dual_lags and not primal_lags:
            self._delta = min(SHIFT * self._delta, LARGEST_DELTA)

        # Early on, relative residuals also rise because their denominators shrink.
        is_late = max(errors.primal * primal_lags, errors.dual * dual_lags) < LATE
        lagged, self._lagged = self._lagged, primal_lags or dual_lags
        if self._lagged and (is_late or lagged):
            self.refinements = max(self.refinements, 1)


def first_step(blank: Measures, reach: Reach) -> Step:
    """To the least-squares points, and from there into the interior by Mehrotra's two shifts."""
    sz = blank.complementarity or 1.0
    # The small extra keeps a point interior that would otherwise just touch the boundary.
    s_growth, z_growth = (max(1.0, 1.5 * fall - 0.5) + 0.01 for fall in (reach.max_s_fall, reach.max_z_fall))
    product = s_growth * z_growth * sz + z_growth * reach.z_ds + s_growth * reach.s_dz + reach.ds_dz
    s_shift, z_shift = product / (z_growth * sz + reach.s_dz), product / (s_growth * sz + reach.z_ds)
    return Step(1.0, 1.0, s_growth + s_shift / 2, z_growth + z_shift / 2)


def longest(reach: Reach, share: float = 1.0) -> Step:
    """This share of the way to the boundary, but at most a whole step."""
    return Step(1 / max(1.0, reach.max_s_fall / share), 1 / max(1.0, reach.max_z_fall / share))


def step_to_take(reach: Reach, tuning: Tuning) -> Step:
    return longest(reach, tuning.boldness - CAUTION * (1 - longest(reach).shorter))


def centering_target(measures: Measures, affine: Reach) -> float:
    """Mehrotra's sigma mu, where sigma is the cube of the share of complementarity that the affine step leaves."""
    primal, dual, *_ = longest(affine)
    change = primal * affine.z_ds + dual * affine.s_dz + primal * dual * affine.ds_dz
    sigma = min(max(1 + change / (measures.complementarity or 1.0), 0.0), 1.0) ** 3
    return sigma * measures.complementarity / (measures.weight or 1.0)


def trust(affine: Reach) -> float:
    return min(1.0, longest(affine).shorter / TRUSTED_STEP)


def trial_step(step: Step) -> Step:
    """The longer step that a Gondzio corrector tries to make possible."""
    return Step(min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2))


def is_longer(new: Step, old: Step) -> bool:
    return new.primal * new.dual > 1.02 * old.primal * old.dual
