"""Mehrotra's predictor-corrector method. It reads scalars only: every vector stays in its part."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from bqdask.bq.tasks import Runner
from bqdask.ipm.kernels.advance import Settings
from bqdask.ipm.state import Measures, Reach, Regularization, Step
from bqdask.ipm.sweeps import Advance, Amend, Blank, Correct, EliminateCosts, Predict, Project, Review
from bqdask.ipm.termination import Errors, Units


def E(n, d):
    return float(os.environ.get(n, d))


NO_STEP = Step(0.0, 0.0)


class Tuning(NamedTuple):
    regularization: Regularization = Regularization(E("RHO", 1e-8), E("DELTA", 1e-8))
    correctors: int = int(E("CORR", 2))  # the most of Gondzio's in an iteration
    short_step: float = E("SHORT", 0.5)  # a step under this asks for one
    refinements: int = int(E("REF", 0))  # in every iteration; more are made when the residuals ask for them
    boldness: float = E("BOLD", 0.999)  # the share of the way to the boundary that a step goes


class Point(NamedTuple):
    iterate: Any  # a handle
    measures: Measures
    errors: Errors
    step: Step  # that led here


def central_path(
    runner: Runner, units: Units, tuning: Tuning, tolerance: float, start: Any = None
) -> Iterator[Point]:
    """The iterates, without end, from Mehrotra's starting point or from a given iterate."""
    step, inputs = (NO_STEP, (start,)) if start is not None else _starting_step(runner, tuning)
    settings, refinements, before = (
        Settings(units.gap_floor, 1.0, E("AX", 1), E("AY", 1)),
        tuning.refinements,
        None,
    )
    while True:
        measures, iterate, factored = runner.run(Advance(step, tuning.regularization, settings), *inputs)
        del inputs
        point = Point(iterate, measures, units.errors(measures), step)
        yield point
        if before and _lags(before, point, tolerance):
            refinements = max(refinements, 1)

        affine, corrector = runner.run(Predict(), iterate, factored)
        target = _centering(measures, affine) * measures.complementarity / (measures.weight or 1.0)
        reach, direction = runner.run(Correct(target), iterate, factored, corrector)
        del corrector
        reach, direction = _improve(runner, tuning, refinements, target, reach, iterate, factored, direction)

        step, inputs, before = _longest(reach, tuning.boldness), (iterate, direction), point.errors
        settings = settings._replace(
            objective=units.gap_scale(measures), weight_decay=E("DECAY", 0.1) if min(step[:2]) > 0.5 else 1.0
        )
        del factored, direction  # so that the next factorization can have their memory


def _starting_step(runner: Runner, tuning: Tuning) -> tuple[Step, tuple[Any, ...]]:
    """To the least-squares points, and from there into the interior by Mehrotra's two shifts."""
    _, blank, costs = runner.run(Blank())
    measures, blank, factored = runner.run(
        Advance(NO_STEP, tuning.regularization, Settings(1.0, 1.0, E("AX", 1), E("AY", 1))), blank
    )
    _, costs = runner.run(EliminateCosts(), factored, costs)
    reach, direction = runner.run(Project(), blank, factored, costs)

    sz = measures.complementarity or 1.0
    s_growth, z_growth = (
        max(1.0, 1.5 * fall - 0.5) + E("SH", 0.01) for fall in (reach.max_s_fall, reach.max_z_fall)
    )
    product = s_growth * z_growth * sz + z_growth * reach.z_ds + s_growth * reach.s_dz + reach.ds_dz
    s_shift, z_shift = product / (z_growth * sz + reach.s_dz), product / (s_growth * sz + reach.z_ds)
    return Step(1.0, 1.0, s_growth + s_shift / 2, z_growth + z_shift / 2), (blank, direction)


def _longest(reach: Reach, boldness: float = 1.0) -> Step:
    return Step(1 / max(1.0, reach.max_s_fall / boldness), 1 / max(1.0, reach.max_z_fall / boldness))


def _centering(measures: Measures, affine: Reach) -> float:
    """Mehrotra's sigma: the cube of the share of complementarity that the affine step would leave."""
    primal, dual, *_ = _longest(affine)
    gain = primal * affine.z_ds + dual * affine.s_dz + primal * dual * affine.ds_dz
    return min(max(1 + gain / (measures.complementarity or 1.0), 0.0), 1.0) ** E("SIG", 3)


def _improve(
    runner: Runner,
    tuning: Tuning,
    refinements: int,
    target: float,
    reach: Reach,
    iterate: Any,
    factored: Any,
    direction: Any,
) -> tuple[Reach, Any]:
    """Iterative refinement, and Gondzio's correctors while the step is short and they lengthen it."""

    def amended(trial: Step, aim: float) -> tuple[Any, ...]:
        _, reviewed = runner.run(Review(trial, aim), iterate, factored, direction)
        return runner.run(Amend(), iterate, factored, direction, reviewed)

    for _ in range(refinements):
        reach, direction = amended(NO_STEP, 0.0)
    for _ in range(tuning.correctors):
        step = _longest(reach)
        if min(step.primal, step.dual) >= tuning.short_step:
            break
        new_reach, new_direction = amended(
            Step(*(min(1.0, 1.5 * length + 0.2) for length in step[:2])), target
        )
        new_step = _longest(new_reach)
        if not new_step.primal * new_step.dual > 1.02 * step.primal * step.dual:
            break
        reach, direction = new_reach, new_direction
    return reach, direction


def _lags(before: Errors, point: Point, tolerance: float) -> bool:
    """Whether a residual that holds up the end fell by much less than an exact Newton step would have cut it."""
    now, step = point.errors, point.step
    pairs = (before.primal, now.primal, step.primal), (before.dual, now.dual, step.dual)
    return any(
        new > max(tolerance, now.gap, (1 - length / 2) * old) and length > 0.5 for old, new, length in pairs
    )
