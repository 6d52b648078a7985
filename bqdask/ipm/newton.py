"""The directions that one factorization gives. Each comes with its measured error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from bqdask.bq.tasks import Runner
from bqdask.ipm import rules
from bqdask.ipm.accuracy import Excess
from bqdask.ipm.rules import NO_STEP, Tuning
from bqdask.ipm.state import Measures, Reach, Step
from bqdask.ipm.sweeps import Amend, Correct, Predict, Review
from bqdask.ipm.termination import Errors

# Refinement goes on while each step leaves at most this share of the error, and for at most this many steps.
REFINEMENT_GAIN, MOST_REFINEMENTS = 0.5, 3


class Point(NamedTuple):
    iterate: Any  # a handle
    measures: Measures
    errors: Errors
    step: Step  # that led here


class Proposal(NamedTuple):
    direction: Any  # a handle
    reach: Reach
    excess: Excess
    step: Step


@dataclass(frozen=True)
class Newton:
    runner: Runner
    point: Point
    tuning: Tuning
    tolerance: float
    is_bold: bool
    factored: Any  # a handle

    def propose(self) -> Proposal:
        """Mehrotra's direction, refined until it is accurate, and then improved by Gondzio's correctors."""
        proposal, target = self._predict_and_correct()
        for _ in range(MOST_REFINEMENTS):
            if (error := proposal.excess.worst) <= 1:
                break
            proposal = min(proposal, self._amended(proposal, NO_STEP, 0.0), key=lambda one: one.excess.worst)
            if not proposal.excess.worst < REFINEMENT_GAIN * error:
                break
        for _ in range(0 if self.is_bold else self.tuning.correctors):
            if proposal.step.shorter >= self.tuning.short_step:
                break
            step = rules.longest(proposal.reach)
            other = self._amended(proposal, rules.trial_step(step), target)
            is_accurate = REFINEMENT_GAIN * other.excess.worst <= max(proposal.excess.worst, 1.0)
            if not (is_accurate and rules.is_longer(rules.longest(other.reach), step)):
                break
            proposal = other
        return proposal

    def _predict_and_correct(self) -> tuple[Proposal, float]:
        affine, corrector = self._run(Predict())
        target = rules.centering_target(self.point.measures, affine, self.is_bold)
        return self._judged(*self._run(Correct(target, rules.trust(self.point.measures, affine)), corrector)), target

    def _amended(self, proposal: Proposal, trial: Step, target: float) -> Proposal:
        _, reviewed = self._run(Review(trial, target), proposal.direction)
        return self._judged(*self._run(Amend(), proposal.direction, reviewed))

    def _run(self, sweep: Any, *inputs: Any) -> tuple[Any, ...]:
        return self.runner.run(sweep, self.point.iterate, self.factored, *inputs)

    def _judged(self, reach: Reach, direction: Any) -> Proposal:
        step = rules.step_to_take(self.point.measures, reach, self.tuning, self.is_bold)
        return Proposal(direction, reach, Excess.of(reach, self.point.errors, self.tolerance), step)
