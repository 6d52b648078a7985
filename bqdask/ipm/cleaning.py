"""From an optimal iterate to a point at which zero is zero.

The affine direction shows which side of each pair is vanishing. With those sides all but gone, one more factorization
gives the direction that restores the equalities and leaves them alone. Then they are dropped.
"""

from __future__ import annotations

from bqdask.bq.tasks import Runner
from bqdask.ipm.newton import Point
from bqdask.ipm.rules import NO_STEP
from bqdask.ipm.state import Landing
from bqdask.ipm.sweeps import Advance, Affine, Land
from bqdask.ipm.termination import Units
from bqdask.parameters import CLEANING


def cleaned(runner: Runner, units: Units, point: Point, tolerance: float) -> Point | None:
    """None, unless the clean point meets the tolerance too. Takes the point's factorization from it."""
    assert point.linearization
    settings, factored = point.linearization.pop()
    iterate = point.iterate
    _, direction = runner.run(Affine(), iterate, factored)
    for _ in range(CLEANING.rounds):
        del factored
        _, iterate = runner.run(Land(Landing(CLEANING.clear, CLEANING.remainder, 0.0), None), iterate, direction)
        del direction
        _, iterate, factored = runner.run(Advance(NO_STEP, settings), iterate)
        _, direction = runner.run(Affine(), iterate, factored)
        last = Land(Landing(0.0, 0.0, CLEANING.negligible * tolerance), settings.objective)
        measures, clean = runner.run(last, iterate, direction)
        errors = units.errors(measures)
        if errors.worst <= tolerance:
            return Point(clean, measures, errors, point.step)
        del clean
    return None
