"""Mehrotra's predictor-corrector method. It reads scalars only: every vector stays in its part."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from bqdask.bq.tasks import Runner
from bqdask.ipm import rules
from bqdask.ipm.rules import NO_STEP, Tuning
from bqdask.ipm.state import Measures, Reach, Step
from bqdask.ipm.sweeps import Advance, Amend, Blank, Correct, EliminateCosts, Predict, Project, Review
from bqdask.ipm.termination import Errors, Units

# The most iterations that are spent after the tolerance has been met.
POLISHING = 8


class Point(NamedTuple):
    iterate: Any  # a handle
    measures: Measures
    errors: Errors
    step: Step  # that led here


def central_path(runner: Runner, units: Units, tuning: Tuning, tolerance: float, start: Any = None) -> Iterator[Point]:
    """The iterates, without end, from Mehrotra's starting point or from a given iterate."""
    return _polished(_iterates(runner, units, tuning, tolerance, start), tolerance)


def _iterates(runner: Runner, units: Units, tuning: Tuning, tolerance: float, start: Any) -> Iterator[Point]:
    control = rules.Control(tuning, units, tolerance)
    step, inputs = (NO_STEP, (start,)) if start is not None else _starting_step(runner, control)
    del start
    while True:
        measures, iterate, factored = runner.run(Advance(step, control.settings(step)), *inputs)
        del inputs
        errors = units.errors(measures)
        yield Point(iterate, measures, errors, step)
        control.observe(measures, errors, step)

        affine, corrector = runner.run(Predict(), iterate, factored)
        target = max(rules.centering_target(measures, affine), control.least_target(measures, errors))
        reach, direction = runner.run(Correct(target, rules.trust(affine)), iterate, factored, corrector)
        del corrector
        reach, direction = _improve(runner, control, target, reach, iterate, factored, direction)

        step, inputs = rules.step_to_take(reach, tuning), (iterate, direction)
        del factored, direction  # so that the next factorization can have their memory


def _starting_step(runner: Runner, control: rules.Control) -> tuple[Step, tuple[Any, ...]]:
    _, blank, costs = runner.run(Blank())
    measures, blank, factored = runner.run(Advance(NO_STEP, control.settings(NO_STEP)), blank)
    _, costs = runner.run(EliminateCosts(), factored, costs)
    reach, direction = runner.run(Project(), blank, factored, costs)
    return rules.first_step(measures, reach), (blank, direction)


def _improve(
    runner: Runner,
    control: rules.Control,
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

    for _ in range(control.refinements):
        reach, direction = amended(NO_STEP, 0.0)
    for _ in range(control.tuning.correctors):
        step = rules.longest(reach)
        if step.shorter >= control.tuning.short_step:
            break
        new_reach, new_direction = amended(rules.trial_step(step), target)
        if not rules.is_longer(rules.longest(new_reach), step):
            break
        reach, direction = new_reach, new_direction
    return reach, direction


def _polished(points: Iterator[Point], tolerance: float) -> Iterator[Point]:
    """Hold back the first optimal points while a rare node's decisions can still get better.

    If such a node binds its ancestors, its large duals hide the gap of its other columns.
    """
    best, spent = None, 0
    for point in points:
        pair_gap = point.measures.max_pair_gap
        if point.errors.worst <= tolerance and (best is None or pair_gap < best.measures.max_pair_gap):
            best = point
        if best is None:
            yield point
        elif best.measures.max_pair_gap <= tolerance or spent == POLISHING or point.errors.worst == math.inf:
            yield best
        else:
            spent += 1
            yield point._replace(errors=point.errors._replace(node_gap=max(pair_gap, point.errors.node_gap)))
