"""The Newton directions from one factorization of the KKT system, each with its measured error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from bqdask.bq.tasks import Pass, Runner
from bqdask.ipm import rules
from bqdask.ipm.accuracy import KktError
from bqdask.ipm.rules import NO_STEP, StepRule, Tuning
from bqdask.ipm.state import DirectionStats, KktSettings, Measures, Step
from bqdask.ipm.sweeps import Correct, Predict, RefineBackward, RefineForward
from bqdask.ipm.termination import Errors, Units
from bqdask.parameters import KKT


class MeasuredIterate(NamedTuple):
    iterate: Any  # a handle
    measures: Measures
    errors: Errors
    step: Step  # that led here
    # If the point meets the tolerance: its KktSettings and a handle of its `Factored`. Cleaning pops them.
    linearization: list[tuple[KktSettings, Any]] | None = None


class Candidate(NamedTuple):
    direction: Any  # a handle
    stats: DirectionStats
    kkt_error: KktError
    step: Step


def passes_of(advance: Any, inputs: tuple[str, ...], units: Any, tuning: Tuning) -> list[Pass]:
    """The passes of an iteration. None of them waits for the client, so a cluster gets them as one graph."""
    return [
        Pass(advance, inputs, ("iterate", "factored")),
        Pass(Predict, ("iterate", "factored"), ("corrector",), partial(_predictor, units, tuning)),
        Pass(Correct, ("iterate", "factored", "corrector"), ("direction",), partial(_corrector, units, tuning)),
    ]


def _predictor(units: Units, tuning: Tuning, measures: Measures) -> Predict:
    return Predict(tuning.rule(units, measures).growth > 0)


def _corrector(units: Units, tuning: Tuning, measures: Measures, affine: DirectionStats) -> Correct:
    return Correct(*rules.corrector(measures, affine, tuning.rule(units, measures)))


@dataclass(frozen=True)
class KktSolver:
    runner: Runner
    units: Units
    point: MeasuredIterate
    tuning: Tuning
    tolerance: float
    rule: StepRule
    factored: Any  # a handle

    def solve(self, later_passes: Iterator[tuple[Any, ...]]) -> Candidate:
        """Mehrotra's direction, after iterative refinement and Gondzio's centrality correctors."""
        target, _ = rules.corrector(self.point.measures, next(later_passes)[0], self.rule)
        candidate = self._candidate(*next(later_passes))
        for _ in range(KKT.most_refinements):
            if (error := candidate.kkt_error.worst) <= 1:
                break
            candidate = min(candidate, self._refined(candidate, NO_STEP, 0.0), key=lambda one: one.kkt_error.worst)
            if not candidate.kkt_error.worst < KKT.refinement_gain * error:
                break
        for _ in range(0 if self.rule.is_bold or self.rule.growth else self.tuning.correctors):
            if candidate.step.shorter >= self.tuning.short_step:
                break
            step = rules.ratio_test(candidate.stats)
            other = self._refined(candidate, rules.trial_step(step), target)
            is_accurate = KKT.refinement_gain * other.kkt_error.worst <= max(candidate.kkt_error.worst, 1.0)
            if not (is_accurate and rules.is_longer(rules.ratio_test(other.stats), step)):
                break
            candidate = other
        return candidate

    def _refined(self, candidate: Candidate, trial: Step, target: float) -> Candidate:
        _, eliminated = self._run(RefineForward(trial, target), candidate.direction)
        return self._candidate(*self._run(RefineBackward(), candidate.direction, eliminated))

    def _run(self, sweep: Any, *inputs: Any) -> tuple[Any, ...]:
        return self.runner.run(sweep, self.point.iterate, self.factored, *inputs)

    def _candidate(self, stats: DirectionStats, direction: Any) -> Candidate:
        step = rules.step_lengths(self.point.measures, stats, self.tuning, self.rule.is_bold)
        error = KktError.of(stats, step, self.point.errors, self.units.gap_scale(self.point.measures), self.tolerance)
        return Candidate(direction, stats, error, step)
