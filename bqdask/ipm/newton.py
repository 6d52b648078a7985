"""The directions that one factorization gives. Each comes with its measured error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from bqdask.bq.tasks import Pass, Runner
from bqdask.ipm import rules
from bqdask.ipm.accuracy import Excess
from bqdask.ipm.rules import NO_STEP, Tuning
from bqdask.ipm.state import Measures, Reach, Settings, Step
from bqdask.ipm.sweeps import Amend, Correct, Predict, Review
from bqdask.ipm.termination import Errors, Units
from bqdask.parameters import KKT


class Point(NamedTuple):
    iterate: Any  # a handle
    measures: Measures
    errors: Errors
    step: Step  # that led here
    # Of a point that meets the tolerance, its Settings and a handle of its `Factored`, for whoever takes them out
    linearization: list[tuple[Settings, Any]] | None = None


class Proposal(NamedTuple):
    direction: Any  # a handle
    reach: Reach
    excess: Excess
    step: Step


def passes_of(advance: Any, inputs: tuple[str, ...], aim: Callable[..., Correct] | None) -> list[Pass]:
    """Of an iteration. None of them waits for the client, so a cluster gets them as one graph."""
    return [
        Pass(advance, inputs, ("iterate", "factored")),
        Pass(Predict(), ("iterate", "factored"), ("corrector",)),
        Pass(Correct, ("iterate", "factored", "corrector"), ("direction",), aim),
    ]


def aimed(units: Units, tuning: Tuning, measures: Measures, affine: Reach) -> Correct:
    is_bold = rules.allows_boldness(tuning, units.errors(measures))
    return Correct(rules.centering_target(measures, affine, is_bold), rules.trust(measures, affine))


@dataclass(frozen=True)
class Newton:
    runner: Runner
    point: Point
    tuning: Tuning
    tolerance: float
    is_bold: bool
    factored: Any  # a handle

    def propose(self, later_passes: Iterator[tuple[Any, ...]]) -> Proposal:
        """Mehrotra's direction, refined until it is accurate, and then improved by Gondzio's correctors."""
        target = rules.centering_target(self.point.measures, next(later_passes)[0], self.is_bold)
        proposal = self._judged(*next(later_passes))
        for _ in range(KKT.most_refinements):
            if (error := proposal.excess.worst) <= 1:
                break
            proposal = min(proposal, self._amended(proposal, NO_STEP, 0.0), key=lambda one: one.excess.worst)
            if not proposal.excess.worst < KKT.refinement_gain * error:
                break
        for _ in range(0 if self.is_bold else self.tuning.correctors):
            if proposal.step.shorter >= self.tuning.short_step:
                break
            step = rules.longest(proposal.reach)
            other = self._amended(proposal, rules.trial_step(step), target)
            is_accurate = KKT.refinement_gain * other.excess.worst <= max(proposal.excess.worst, 1.0)
            if not (is_accurate and rules.is_longer(rules.longest(other.reach), step)):
                break
            proposal = other
        return proposal

    def _amended(self, proposal: Proposal, trial: Step, target: float) -> Proposal:
        _, reviewed = self._run(Review(trial, target), proposal.direction)
        return self._judged(*self._run(Amend(), proposal.direction, reviewed))

    def _run(self, sweep: Any, *inputs: Any) -> tuple[Any, ...]:
        return self.runner.run(sweep, self.point.iterate, self.factored, *inputs)

    def _judged(self, reach: Reach, direction: Any) -> Proposal:
        step = rules.step_to_take(self.point.measures, reach, self.tuning, self.is_bold)
        return Proposal(direction, reach, Excess.of(reach, self.point.errors, self.tolerance), step)
