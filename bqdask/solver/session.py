"""One call of `solve`: its limits, its log, and its runs of the interior point method."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field

from bqdask.bq.tasks import Runner
from bqdask.checkpoint.folder import CheckpointFolder
from bqdask.ipm.cleaning import cleaned
from bqdask.ipm.method import central_path
from bqdask.ipm.newton import MeasuredIterate
from bqdask.ipm.rules import Tuning
from bqdask.ipm.termination import StallDetector, Units
from bqdask.parameters import STOPPING
from bqdask.plan.plan import Plan
from bqdask.result.records import Iteration, Status
from bqdask.runtime.backend import Backend
from bqdask.runtime.faults import Lost, Remote
from bqdask.solver.problem import Problem
from bqdask.solver.safeguard import Safeguard, protect_best
from bqdask.support.cancellation import stoppable

# Work that takes no more seconds than this is finished, whatever the limit, so that a small tree gets a point.
GRACE = 0.5


class Stop(Exception):
    """A limit was reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Abandoned(Stop):
    """It was reached in the middle of some work."""


def stoppable_by(urgency: Callable[[], Status | None]) -> AbstractContextManager[None]:
    """Within the block, compiling a plan or a long factorization raises Abandoned at a limit."""
    earliest = time.time() + GRACE

    def check() -> None:
        if time.time() > earliest and (status := urgency()):
            raise Abandoned(status)

    return stoppable(check)


@dataclass
class Session:
    backend: Backend
    max_iter: float
    deadline: float  # on the clock of `time.time`
    callback: Callable[[Iteration], object] | None
    cleans: bool
    interruption: threading.Event = field(default_factory=threading.Event)
    began: float = field(default_factory=time.time)
    iterations: int = 0
    history: list[Iteration] = field(default_factory=list)
    runners: list[Runner] = field(default_factory=list)

    def open(self, plan: Plan, phase: str, checkpoints: CheckpointFolder | None = None) -> Problem:
        runner = self.backend.runner(plan)
        self.runners.append(runner)
        self.backend.callback(runner.close)
        if checkpoints:
            self.backend.callback(checkpoints.finish)
        constant = plan.arrangement.given.constant if phase == "optimize" else 0.0
        units = Units(plan.scaling.objective, constant, plan.scaling.largest_bound, plan.scaling.largest_cost)
        return Problem(plan, runner, units, phase, checkpoints)

    def follow(self, problem: Problem, tuning: Tuning, tolerance: float, suspicious: bool = False) -> bool:
        """Run the method once, and return whether it met the tolerance. Raises Stop at a limit."""
        guard = Safeguard(problem)
        while True:
            try:
                with self.stoppable():
                    return self._iterate(problem, tuning, tolerance, suspicious, guard)
            except Lost:
                if problem.error <= tolerance:  # the rerun must come to its own last point, to clean that
                    problem.best = None
                guard.note_loss()

    def stoppable(self) -> AbstractContextManager[None]:
        return stoppable_by(self.urgency)

    def urgency(self) -> Status | None:
        """The reason, if any, to wait for nothing more."""
        if self.interruption.is_set():
            return "interrupted"
        return "time_limit" if time.time() >= self.deadline else None

    def _iterate(self, problem: Problem, tuning: Tuning, tolerance: float, suspicious: bool, guard: Safeguard) -> bool:
        path = central_path(problem.runner, problem.units, tuning, tolerance, guard.start())
        for number, point in enumerate(path):
            self.iterations += number > 0
            if number == 0 or point.step.is_start:
                detector = StallDetector(tolerance, suspicious, problem.units)
            if point.errors.worst < problem.error:
                problem.best = point._replace(linearization=None)
            self._log(problem, point)
            is_solved = problem.error <= tolerance
            limit: Status | None = "iteration_limit" if self.iterations >= self.max_iter else self.urgency()
            is_stuck = detector.is_stalled(point.measures, point.errors) or number >= STOPPING.longest_run
            is_last = is_solved or is_stuck or limit is not None
            guard.protect(point, self.iterations, is_last)
            if is_last:
                break
        path.close()
        if limit and not is_solved:
            raise Stop(limit)
        if is_solved and problem.phase == "optimize":
            self._clean(problem, point, tolerance)
        if not is_solved or problem.phase != "optimize":
            protect_best(problem)
        return is_solved

    def _clean(self, problem: Problem, point: MeasuredIterate, tolerance: float) -> None:
        """A limit that is reached by now costs the cleaning, and not the optimum."""
        if self.cleans and not self.urgency():
            with suppress(Abandoned):
                problem.best = cleaned(problem.runner, problem.units, point, tolerance) or problem.best

    def _log(self, problem: Problem, point: MeasuredIterate) -> None:
        objectives = map(problem.units.objective, (point.measures.primal_objective, point.measures.dual_objective))
        numbers = *objectives, *point.errors[:3], point.step.primal, point.step.dual, time.time() - self.began
        self.history.append(Iteration._make((self.iterations, *numbers, problem.phase)))
        if isinstance(problem.runner, Remote):
            problem.runner.announce(self.iterations, point.errors.gap)
        if self.callback:
            self.callback(self.history[-1])
