"""What one run of the method can fall back on: a snapshot on the cluster, a checkpoint, or the beginning."""

from __future__ import annotations

import logging
import math
from typing import Any

from bqdask.ipm.method import Point
from bqdask.runtime.faults import MOST_SETBACKS, Remote, too_many_setbacks
from bqdask.solver.problem import Problem

# The most iterations that a lost worker undoes. A snapshot takes about a fifth of an iteration's time.
SNAPSHOT_INTERVAL = 5

_log = logging.getLogger("bqdask")


class Safeguard:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._remote = problem.runner if isinstance(problem.runner, Remote) else None
        self._snapshot: Any = None  # a handle
        self._snapshot_iteration = 0
        self._least_error, self._setbacks = math.inf, 0

    def start(self) -> Any:
        """A handle for the iterate to start from, or None for Mehrotra's point."""
        problem = self._problem
        resumes, problem.resumes = problem.resumes, False
        if self._snapshot is not None:
            return self._snapshot
        if resumes and problem.checkpoints and (iterates := problem.checkpoints.load(problem.plan)):
            return problem.runner.put(iterates)  # type: ignore[arg-type]
        return None

    def protect(self, point: Point, number: int, iteration: int, is_last: bool) -> None:
        """`number` counts from the last `start`, and `iteration` as the log does."""
        problem = self._problem
        if point.errors.worst < self._least_error:
            self._least_error, self._setbacks = point.errors.worst, 0
        if problem.checkpoints and (is_last or problem.checkpoints.is_due):
            problem.checkpoints.save(problem.plan, problem.runner, point, iteration)
        if self._remote is None:
            return
        if is_last and problem.best:
            self._remote.snapshot(problem.best.iterate)
        elif number % SNAPSHOT_INTERVAL == 0:
            self._remote.snapshot(point.iterate)
            self._snapshot, self._snapshot_iteration = point.iterate, iteration

    def fall_back(self) -> None:
        """After a loss, prepare the next `start`."""
        assert self._remote is not None
        self._setbacks += 1
        if self._setbacks >= MOST_SETBACKS:
            raise too_many_setbacks()
        problem = self._problem
        if problem.best and not self._remote.holds(problem.best.iterate):
            problem.best = None
        if self._snapshot is not None and self._remote.holds(self._snapshot):
            _log.warning(f"Going back to the snapshot of iteration {self._snapshot_iteration}.")
        else:
            self._snapshot = None
            start_again(problem)


def start_again(problem: Problem) -> None:
    has_checkpoint = problem.checkpoints and problem.checkpoints.path.exists()
    _log.warning(f"No snapshot survived. Starting again from the {'checkpoint' if has_checkpoint else 'beginning'}.")
    problem.resumes = True
