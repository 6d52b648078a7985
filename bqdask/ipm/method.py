"""Mehrotra's predictor-corrector method. It reads scalars only: every vector stays in its part."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any

from bqdask.bq.tasks import Runner
from bqdask.ipm.accuracy import Regularization
from bqdask.ipm.newton import Candidate, KktSolver, MeasuredIterate, passes_of
from bqdask.ipm.rules import NO_STEP, Tuning, weight_decay
from bqdask.ipm.start import starting_step
from bqdask.ipm.sweeps import Advance
from bqdask.ipm.termination import Units
from bqdask.parameters import KKT

Passes = Iterator[tuple[Any, ...]]


def central_path(
    runner: Runner, units: Units, tuning: Tuning, tolerance: float, start: Any = None
) -> Generator[MeasuredIterate]:
    """The iterates, without end, from Mehrotra's starting point or from a given iterate."""
    regularization = Regularization()
    settings = regularization.settings(units, None)
    step, inputs = (NO_STEP, (start,)) if start is not None else starting_step(runner, settings)
    del start

    def begin(advance: Advance, *inputs: Any) -> Passes:
        handles = dict(zip(("iterate", "direction"), inputs, strict=False))
        return runner.chain(passes_of(advance, tuple(handles), units, tuning), handles)

    while True:
        passes = begin(Advance(step, settings), *inputs)
        measures, iterate, factored = next(passes)
        errors = units.errors(measures)
        point = MeasuredIterate(
            iterate, measures, errors, step, [(settings, factored)] if errors.worst <= tolerance else None
        )
        del inputs
        yield point

        rule = tuning.rule(units, measures)
        kkt_solver = partial(KktSolver, runner, units, point, tuning, tolerance, rule)
        candidate = kkt_solver(factored).solve(passes)
        del factored  # so that the next factorization can have its memory
        candidate, regularization = _refactored(candidate, regularization, kkt_solver, begin, point, units)

        regularization = regularization.rebalanced(candidate.kkt_error).with_less_pivot_noise()
        step, inputs = candidate.step, (iterate, candidate.direction)
        tuning = tuning._replace(recent_excess=rule.recent_excess)
        settings = regularization.settings(units, measures, weight_decay(step))
        del candidate, kkt_solver


def _refactored(
    candidate: Candidate,
    regularization: Regularization,
    kkt_solver: Callable[[Any], KktSolver],
    begin: Callable[..., Passes],
    point: MeasuredIterate,
    units: Units,
) -> tuple[Candidate, Regularization]:
    """While the direction is far too inaccurate, factor again with more regularization, as long as that helps."""
    for _ in range(KKT.most_rejections):
        if candidate.kkt_error.worst <= KKT.rejected:
            break
        other = regularization.rebalanced(candidate.kkt_error).with_more_pivot_noise()
        passes = begin(Advance(NO_STEP, other.settings(units, point.measures)), point.iterate)
        retried = kkt_solver(next(passes)[-1]).solve(passes)
        if not retried.kkt_error.worst < candidate.kkt_error.worst:
            break
        candidate, regularization = retried, other
    return candidate, regularization
