"""One call of `solve`: its limits, its log, and its runs of the interior point method."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Floats
from bqdask.bq.tasks import Runner
from bqdask.ipm.method import Point, Tuning, central_path
from bqdask.ipm.sweeps import Price
from bqdask.ipm.termination import Units, Watch
from bqdask.plan.plan import Plan
from bqdask.plan.recovery import recover, scatter
from bqdask.result.records import Iteration, Status
from bqdask.runtime.backend import Backend

# A run that takes longer than this is better started again in another way.
LONGEST_RUN = 300


class Stop(Exception):
    """A limit was reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Vectors(NamedTuple):
    """In the extensive form's order."""

    x: Floats
    duals: Floats
    reduced_costs: Floats


@dataclass
class Problem:
    """A plan on its workers, and the best iterate of any run on it."""

    plan: Plan
    runner: Runner
    units: Units
    phase: str
    best: Point | None = None

    @property
    def error(self) -> float:
        return self.best.errors.worst if self.best else math.inf

    def gather(self) -> Vectors:
        tree = self.plan.tree
        starts = tree.column_start, tree.row_start, tree.column_start
        if self.best is None:
            return Vectors(*(np.full(start[-1], np.nan) for start in starts))
        vectors = Vectors(*(np.empty(start[-1]) for start in starts))

        def receive(part: int, priced: Any) -> None:
            for nodes, *tables in recover(self.plan, part, *priced):
                for flat, start, table in zip(vectors, starts, tables, strict=True):
                    scatter(flat, start, nodes, table)

        self.runner.collect(self.runner.run(Price(), self.best.iterate)[1], receive)
        return vectors


@dataclass
class Session:
    backend: Backend
    max_iter: float
    deadline: float  # on the clock of `time.time`
    callback: Callable[[Iteration], object] | None
    began: float = field(default_factory=time.time)
    iterations: int = 0
    history: list[Iteration] = field(default_factory=list)
    runners: list[Runner] = field(default_factory=list)

    def open(self, plan: Plan, phase: str) -> Problem:
        runner = self.backend.runner(plan)
        self.runners.append(runner)
        self.backend.callback(runner.close)
        constant = plan.tree.constant if phase == "optimize" else 0.0
        return Problem(plan, runner, Units(plan.scaling.objective, constant), phase)

    def follow(self, problem: Problem, tuning: Tuning, tolerance: float, suspicious: bool = False) -> bool:
        """Run the method once, and return whether it met the tolerance. Raises Stop at a limit."""
        watch = Watch(tolerance, suspicious)
        for number, point in enumerate(central_path(problem.runner, problem.units, tuning, tolerance)):
            self.iterations += number > 0
            if point.errors.worst < problem.error:
                problem.best = point
            self._log(problem, point)
            if problem.error <= tolerance:
                return True
            if self.iterations >= self.max_iter:
                raise Stop("iteration_limit")
            if time.time() >= self.deadline:
                raise Stop("time_limit")
            if watch.gives_up(point.measures, point.errors) or number >= LONGEST_RUN:
                break
        return False

    def _log(self, problem: Problem, point: Point) -> None:
        objectives = map(
            problem.units.objective, (point.measures.primal_objective, point.measures.dual_objective)
        )
        numbers = *objectives, *point.errors[:3], point.step.primal, point.step.dual, time.time() - self.began
        self.history.append(Iteration._make((self.iterations, *numbers, problem.phase)))
        if self.callback:
            self.callback(self.history[-1])
