"""Mehrotra's predictor-corrector method. It reads scalars only: every vector stays in its part."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from bqdask.bq.tasks import Runner
from bqdask.ipm import rules
from bqdask.ipm.accuracy import Regularization
from bqdask.ipm.newton import Newton, Point, Proposal
from bqdask.ipm.rules import NO_STEP, Tuning, K
from bqdask.ipm.start import outgrown, starting_step
from bqdask.ipm.state import Scale, Settings
from bqdask.ipm.sweeps import Advance
from bqdask.ipm.termination import Units

# A direction whose error is this many times what does no harm would undo several iterations, and is rejected...
REJECTED = K("REJ", 100)
# ...at most this many times in one iteration.
MOST_REJECTIONS = 3
# The most iterations that are spent after the tolerance has been met.
POLISHING = 8


def central_path(runner: Runner, units: Units, tuning: Tuning, tolerance: float, start: Any = None) -> Iterator[Point]:
    """The iterates, without end, from Mehrotra's starting point or from a given iterate."""
    return _polished(_iterates(runner, units, tuning, tolerance, start), tolerance)


def _iterates(runner: Runner, units: Units, tuning: Tuning, tolerance: float, start: Any) -> Iterator[Point]:
    regularization, scale = Regularization(), Scale()
    settings = regularization.settings(units.gap_floor, 1.0, 1.0)
    step, inputs = (NO_STEP, (start,)) if start is not None else starting_step(runner, settings, scale)
    del start
    while True:
        measures, iterate, factored = runner.run(Advance(step, settings), *inputs)
        point = Point(iterate, measures, units.errors(measures), step)
        del inputs
        yield point

        if larger := outgrown(scale, point, units, tuning.headroom):
            del factored
            scale, (step, inputs) = larger, starting_step(runner, settings, larger)
            continue
        proposal = Newton(runner, point, factored, tolerance).propose(tuning)
        del factored  # so that the next factorization can have its memory
        for _ in range(MOST_REJECTIONS):
            if proposal.excess.worst <= REJECTED:
                break
            other = regularization.rebalanced(proposal.excess).steadied()
            retried = _proposed_anew(runner, point, _settings(other, point, units, 1.0), tuning, tolerance)
            if K("DBG", 0): print("REJ", other, proposal.excess, retried.excess)
            if not retried.excess.worst < proposal.excess.worst:
                break
            proposal, regularization = retried, other

        if K("DBG", 0): print("   mu %.0e ng %.0e pg %.0e reg %.0e %.0e %.0e ex %.0e %.0e" % (measures.complementarity / (measures.weight or 1), point.errors.node_gap, measures.max_pair_gap, *regularization, *proposal.excess))
        step, inputs = rules.step_to_take(proposal.reach, tuning), (iterate, proposal.direction)
        regularization = regularization.rebalanced(proposal.excess).relaxed()
        settings = _settings(regularization, point, units, rules.weight_decay(step))
        proposal = retried = None


def _settings(regularization: Regularization, point: Point, units: Units, weight_decay: float) -> Settings:
    measures, objective = point.measures, units.gap_scale(point.measures)
    per_pair = (objective + measures.complementarity) / (measures.weight or 1.0)
    return regularization.settings(objective, per_pair, weight_decay)


def _proposed_anew(runner: Runner, point: Point, settings: Settings, tuning: Tuning, tolerance: float) -> Proposal:
    _, _, factored = runner.run(Advance(NO_STEP, settings), point.iterate)
    return Newton(runner, point, factored, tolerance).propose(tuning)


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
