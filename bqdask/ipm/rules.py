"""The centering parameter and the step lengths, each from a few scalars.

In a large problem a few pairs out of millions block every step. A *bold* step goes past them, and holds each of
their s or z at a floor. That leaves a residual in their rows or columns, which the next direction removes; by then
the other side of each such pair has grown, so the KKT system treats the bound as active.
"""

from __future__ import annotations

from typing import NamedTuple

from bqdask.ipm.state import DirectionStats, Measures, Scale, Step
from bqdask.ipm.termination import Errors
from bqdask.parameters import STEPPING

NO_STEP = Step(0.0, 0.0)


class Tuning(NamedTuple):
    correctors: int = 1  # the most of Gondzio's in an iteration that is not bold
    short_step: float = 0.5  # a step under this asks for one
    step_fraction: float = 0.999  # the share of the way to the boundary that a long step goes
    may_be_bold: bool = True
    start: Scale = Scale()
    headroom: float = 1.0  # how many times larger than any of the data the solution may be
    equal_steps: bool = False  # Q brings x into the dual residual, which unequal steps would leave behind


def allows_boldness(tuning: Tuning, errors: Errors) -> bool:
    return tuning.may_be_bold and errors.complementarity > STEPPING.last_bold_gap


def ratio_test(stats: DirectionStats, share: float = 1.0) -> Step:
    """The step lengths that go this share of the way to the boundary, but at most 1."""
    return Step(1 / max(1.0, stats.max_s_fall / share), 1 / max(1.0, stats.max_z_fall / share))


def step_lengths(measures: Measures, stats: DirectionStats, tuning: Tuning, is_bold: bool) -> Step:
    primal, dual, *_ = ratio_test(stats, tuning.step_fraction - STEPPING.caution * (1 - ratio_test(stats).shorter))
    if tuning.equal_steps:
        primal = dual = min(primal, dual)
    if not (is_bold and stats.abs_ds_dz):
        return Step(primal, dual)
    most = min(STEPPING.bold_step, (measures.complementarity / stats.abs_ds_dz) ** 0.5)
    far_primal, far_dual = (max(length, min(most, STEPPING.overshoot * length)) for length in (primal, dual))
    return Step(far_primal, far_dual, s_floor=STEPPING.floor * (primal < most), z_floor=STEPPING.floor * (dual < most))


def weight_decay(step: Step) -> float:
    return STEPPING.weight_decay if step.shorter > STEPPING.long_step else 1.0


def centering_target(measures: Measures, affine: DirectionStats, is_bold: bool) -> float:
    """Mehrotra's sigma mu, where sigma is the cube of the share of complementarity that the affine step leaves."""
    primal, dual, *_ = ratio_test(affine)
    change = primal * affine.z_ds + dual * affine.s_dz + primal * dual * affine.ds_dz
    complementarity = measures.complementarity or 1.0
    sigma = min(max(1 + change / complementarity, 0.0) ** 3, 1.0)
    if is_bold:
        residual_share = abs((measures.primal_objective - measures.dual_objective) / complementarity - 1)
        sigma = max(
            min(sigma, STEPPING.bold_sigma), min(STEPPING.sigma_per_share * residual_share, STEPPING.recentering_sigma)
        )
    return sigma * measures.complementarity / (measures.weight or 1.0)


def second_order_share(measures: Measures, affine: DirectionStats) -> float:
    """The share of Mehrotra's second-order correction that the corrector applies."""
    return (
        min(1.0, STEPPING.second_order * measures.complementarity / affine.second_order) if affine.second_order else 1.0
    )


def trial_step(step: Step) -> Step:
    """The longer step that a Gondzio corrector tries to make possible."""
    return Step(min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2))


def is_longer(new: Step, old: Step) -> bool:
    return new.primal * new.dual > 1.02 * old.primal * old.dual
