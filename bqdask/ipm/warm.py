"""A start from an earlier solution, or from a stored iterate.

A solution lies on its bounds, where the method cannot move. So it is shifted onto the central path, the farther the
worse it fits the new problem. An iterate stays as it is, but for the pairs (s, z) that it lacks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bqdask.bq.tasks import Runner
from bqdask.ipm.state import InteriorShift, Iterate
from bqdask.ipm.sweeps import Lift
from bqdask.ipm.termination import Units
from bqdask.model.point import Point
from bqdask.parameters import START
from bqdask.plan.plan import Plan
from bqdask.support.arrays import Floats, OnDemand

# To measure the residuals, the pairs are left as they are.
NO_SHIFT = InteriorShift(1e-100, 1e-100)


def warm_start(runner: Runner, plan: Plan, units: Units, guess: Point) -> Any:
    """A handle for the iterate. The guess has x and y of the given problem, with NaN where nothing is known."""

    def tamed(point: Point) -> Point:
        return Point(_clipped(point.x, units.largest_bound), _clipped(point.y, units.largest_cost))

    raw = _put(runner, plan, guess, tamed)
    measures, _, residuals = runner.run(Lift(NO_SHIFT), raw)
    misfit = measures.complementarity + units.residual_gap(measures)
    mu = max(START.objective_share * units.gap_scale(measures), START.misfit_share * misfit) / (measures.weight or 1.0)
    # What is new has no duals to price its misfit. A cold start has a mu of 1.
    height = max(mu, float(np.isnan(guess.x).mean())) ** 0.5
    return runner.run(Lift(InteriorShift(height * START.skew, height / START.skew)), raw, residuals)[1]


def resumed(runner: Runner, plan: Plan, units: Units, iterate: Point, mu: float) -> Any:
    """A handle for an iterate of the given problem. It may have been made with another presolve."""
    raw, height = _put(runner, plan, iterate, lambda point: point), (mu / abs(units.scale)) ** 0.5
    residuals = runner.run(Lift(NO_SHIFT), raw)[2]
    return runner.run(Lift(InteriorShift(height, height)), raw, residuals)[1]


def _put(runner: Runner, plan: Plan, point: Point, adjusted: Callable[[Point], Point]) -> Any:
    share = plan.forward(point)

    def iterate(part: int) -> Iterate:
        packed = plan.parts[part]
        vectors = Iterate(*map(np.zeros, (packed.forest.sizes.vector, packed.pair_at[-1], packed.weight_at[-1])))
        for segment, tables in share(part):
            segment.store(adjusted(tables), vectors)
        return vectors

    return runner.put(OnDemand(iterate, len(plan.parts)))


def _clipped(values: Floats, largest: float) -> Floats:
    most = START.warm_headroom * max(largest, 1.0)
    return np.nan_to_num(values.clip(-most, most))
