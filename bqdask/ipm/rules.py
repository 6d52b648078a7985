"""Where to aim and how far to go, each from a few scalars.

In a large problem a few pairs out of millions block every step. A *bold* step goes past them, and holds each of
their s or z at a floor. That leaves a residual in their rows or columns, which the next direction removes; by then
their partners have grown, so the factorization knows them for active.
"""

from __future__ import annotations

from typing import NamedTuple

from bqdask.ipm.state import Measures, Reach, Scale, Step
from bqdask.ipm.termination import Errors
from bqdask.parameters import STEPPING

NO_STEP = Step(0.0, 0.0)


class Tuning(NamedTuple):
    correctors: int = 1  # the most of Gondzio's in an iteration that is not bold
    short_step: float = 0.5  # a step under this asks for one
    closeness: float = 0.999  # the share of the way to the boundary that a long step goes
    may_be_bold: bool = True
    start: Scale = Scale()
    headroom: float = 1.0  # how many times larger than any of the data the solution may be
    steps_alike: bool = False  # Q brings x into the dual residual, which unequal steps would leave behind


def allows_boldness(tuning: Tuning, errors: Errors) -> bool:
    return tuning.may_be_bold and errors.slackness > STEPPING.last_bold_gap


def longest(reach: Reach, share: float = 1.0) -> Step:
    """This share of the way to the boundary, but at most a whole step."""
    return Step(1 / max(1.0, reach.max_s_fall / share), 1 / max(1.0, reach.max_z_fall / share))


def step_to_take(measures: Measures, reach: Reach, tuning: Tuning, is_bold: bool) -> Step:
    primal, dual, *_ = longest(reach, tuning.closeness - STEPPING.caution * (1 - longest(reach).shorter))
    if tuning.steps_alike:
        primal = dual = min(primal, dual)
    if not (is_bold and reach.curvature):
        return Step(primal, dual)
    most = min(STEPPING.bold_step, (measures.complementarity / reach.curvature) ** 0.5)
    far_primal, far_dual = (max(length, min(most, STEPPING.overshoot * length)) for length in (primal, dual))
    return Step(far_primal, far_dual, s_floor=STEPPING.floor * (primal < most), z_floor=STEPPING.floor * (dual < most))


def weight_decay(step: Step) -> float:
    return STEPPING.weight_decay if step.shorter > STEPPING.long_step else 1.0


def centering_target(measures: Measures, affine: Reach, is_bold: bool) -> float:
    """Mehrotra's sigma mu, where sigma is the cube of the share of complementarity that the affine step leaves."""
    primal, dual, *_ = longest(affine)
    change = primal * affine.z_ds + dual * affine.s_dz + primal * dual * affine.ds_dz
    complementarity = measures.complementarity or 1.0
    sigma = min(max(1 + change / complementarity, 0.0) ** 3, 1.0)
    if is_bold:
        residual_share = abs((measures.primal_objective - measures.dual_objective) / complementarity - 1)
        sigma = max(
            min(sigma, STEPPING.bold_sigma), min(STEPPING.sigma_per_share * residual_share, STEPPING.recentering_sigma)
        )
    return sigma * measures.complementarity / (measures.weight or 1.0)


def trust(measures: Measures, affine: Reach) -> float:
    """The share of the second-order term that the corrector takes."""
    return (
        min(1.0, STEPPING.second_order * measures.complementarity / affine.second_order) if affine.second_order else 1.0
    )


def trial_step(step: Step) -> Step:
    """The longer step that a Gondzio corrector tries to make possible."""
    return Step(min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2))


def is_longer(new: Step, old: Step) -> bool:
    return new.primal * new.dual > 1.02 * old.primal * old.dual
