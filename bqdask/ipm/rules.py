"""Where to aim and how far to go, each from a few scalars."""

from __future__ import annotations

import os
from typing import NamedTuple

from bqdask.ipm.state import Measures, Reach, Step


def K(name, default):
    return float(os.environ.get(name, default))


NO_STEP = Step(0.0, 0.0)
# After an affine step shorter than this, the second-order term overshoots, and is damped in proportion.
TRUSTED_STEP = K("TRUST", 0.1)
# A short step stays this much farther from the boundary, since it shows that the iterate is off centre.
CAUTION = K("CAUTION", 0.1)
# Only after a step this long may a weight shrink, and by no more than this factor.
LONG_STEP, WEIGHT_DECAY = 0.5, 0.1


class Tuning(NamedTuple):
    correctors: int = int(K("NC", 1))  # the most of Gondzio's in an iteration
    short_step: float = K("SHORT", 0.2)  # a step under this asks for one
    boldness: float = K("BOLD", 0.999)  # the share of the way to the boundary that a long step goes
    headroom: float = 1.0  # how many times larger than any of the data the solution may be


def longest(reach: Reach, share: float = 1.0) -> Step:
    """This share of the way to the boundary, but at most a whole step."""
    return Step(1 / max(1.0, reach.max_s_fall / share), 1 / max(1.0, reach.max_z_fall / share))


def step_to_take(reach: Reach, tuning: Tuning) -> Step:
    return longest(reach, tuning.boldness - CAUTION * (1 - longest(reach).shorter))


def weight_decay(step: Step) -> float:
    return WEIGHT_DECAY if step.shorter > LONG_STEP else 1.0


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
