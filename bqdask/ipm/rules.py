"""The centering parameter and the step lengths, each from a few scalars.

In a large problem a few pairs out of millions block every step. A *bold* step goes past them, and holds each of
their s or z at a floor. That leaves a residual in their rows or columns, which the next direction removes; by then
the other side of each such pair has grown, so the KKT system treats the bound as active.

The dual objective can exceed the primal one only if the residuals are worth more than the complementarity. Then the
iterate is too small for the solution, or there is none, and the steps would jam. A *growth* step scales every s z up,
as a homogeneous self-dual method does by lowering its tau. The iterates grow until they can reach the optimum, or
until they are a certificate that there is none.
"""

from __future__ import annotations

from typing import NamedTuple

from bqdask.ipm.state import DirectionStats, Measures, Step
from bqdask.ipm.termination import Units
from bqdask.parameters import GROWTH, STEPPING

NO_STEP = Step(0.0, 0.0)


class StepRule(NamedTuple):
    """What kind of step an iteration takes."""

    is_bold: bool
    residual_share: float  # the residuals' part of the gap, over the complementarity
    growth: float  # how many times larger the step tries to make each s z, or 0
    recent_excess: float  # for the next iteration's Tuning


class Tuning(NamedTuple):
    correctors: int = 1  # the most of Gondzio's in an iteration that is not bold
    short_step: float = 0.5  # a step under this asks for one
    step_fraction: float = 0.999  # the share of the way to the boundary that a long step goes
    equal_steps: bool = False  # Q brings x into the dual residual, which unequal steps would leave behind
    may_be_bold: bool = True
    recent_excess: float = 0.0  # a fading maximum of the dual objective's excess, since the objectives crossed

    def rule(self, units: Units, measures: Measures) -> StepRule:
        excess, complementarity, scale = units.excess(measures), measures.complementarity, units.gap_scale(measures)
        is_bold = self.may_be_bold and complementarity > STEPPING.last_bold_gap * scale
        residual_share = units.residual_gap(measures) / (complementarity or 1.0)
        crossing = excess / complementarity if complementarity and excess > GROWTH.least_gap * scale else 0.0
        if crossing > GROWTH.slight:
            crossing = max(crossing, units.divergence(measures) / GROWTH.diverging)
        if not crossing > 1:
            return StepRule(is_bold, residual_share, 0.0, 0.0)
        # A bold step can make the objectives cross too. That excess fades by itself, and needs no growth.
        growth = min(GROWTH.rate * crossing, GROWTH.fastest) if excess > self.recent_excess > 0 else 0.0
        return StepRule(is_bold, residual_share, growth, GROWTH.fading * max(excess, self.recent_excess))


def ratio_test(stats: DirectionStats, share: float = 1.0) -> Step:
    """The step lengths that go this share of the way to the boundary, but at most 1."""
    return Step(1 / max(1.0, stats.max_s_fall / share), 1 / max(1.0, stats.max_z_fall / share))


def step_lengths(measures: Measures, stats: DirectionStats, tuning: Tuning, is_bold: bool) -> Step:
    primal, dual, *_ = ratio_test(stats, tuning.step_fraction - STEPPING.caution * (1 - ratio_test(stats).shorter))
    if tuning.equal_steps:
        primal = dual = min(primal, dual)
    if not (is_bold and stats.abs_ds_dz):
        return Step(primal, dual)
    # The longest step whose second-order part is no larger than the complementarity, with any growth in that.
    half = max(stats.z_ds + stats.s_dz, 0.0) / stats.abs_ds_dz / 2
    most = min(STEPPING.bold_step, half + (half * half + measures.complementarity / stats.abs_ds_dz) ** 0.5)
    far_primal, far_dual = (max(length, min(most, STEPPING.overshoot * length)) for length in (primal, dual))
    return Step(far_primal, far_dual, s_floor=STEPPING.floor * (primal < most), z_floor=STEPPING.floor * (dual < most))


def weight_decay(step: Step) -> float:
    return STEPPING.weight_decay if step.shorter > STEPPING.long_step else 1.0


def corrector(measures: Measures, affine: DirectionStats, rule: StepRule) -> tuple[float, float]:
    """The centering target sigma mu, and the multiple of the correction that `Predict` has set up."""
    complementarity, step = measures.complementarity, ratio_test(affine)
    mu = complementarity / (measures.weight or 1.0)
    if rule.growth:  # by this much within the step that the residuals allow
        growth = rule.growth * max(1.0, affine.max_s_fall, affine.max_z_fall)
        return (1 + GROWTH.centering * growth) * mu, (1 - GROWTH.centering) * growth
    # Mehrotra's sigma is the cube of the share of complementarity that the affine step leaves.
    change = step.primal * affine.z_ds + step.dual * affine.s_dz + step.primal * step.dual * affine.ds_dz
    sigma = min(max(1 + change / (complementarity or 1.0), 0.0), 1.0) ** 3
    if rule.is_bold:
        sigma = max(
            min(sigma, STEPPING.bold_sigma),
            min(STEPPING.sigma_per_share * rule.residual_share, STEPPING.recentering_sigma),
        )
    most = STEPPING.second_order * complementarity
    return sigma * mu, most / affine.second_order if affine.second_order > most else 1.0


def trial_step(step: Step) -> Step:
    """The longer step that a Gondzio corrector tries to make possible."""
    return Step(min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2))


def is_longer(new: Step, old: Step) -> bool:
    return new.primal * new.dual > 1.02 * old.primal * old.dual
