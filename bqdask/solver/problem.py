"""A plan on its workers, and the way from its best iterate to the user's vectors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bqdask.bq.tasks import Runner
from bqdask.checkpoint.folder import CheckpointFolder
from bqdask.ipm.newton import MeasuredIterate
from bqdask.ipm.sweeps import Price
from bqdask.ipm.termination import Units
from bqdask.ipm.warm import Guess
from bqdask.model.tree import FlatTree
from bqdask.plan.arrangement import Arrangement, Lines
from bqdask.plan.plan import Plan
from bqdask.plan.recovery import recover
from bqdask.support.arrays import Floats, Ints
from bqdask.support.spool import unload, zeros


class Vectors(NamedTuple):
    """In the extensive form's order."""

    x: Floats
    duals: Floats
    reduced_costs: Floats


def vector_starts(tree: FlatTree) -> tuple[Ints, Ints, Ints]:
    """Where each node begins in each of the Vectors."""
    return tree.column_start, tree.row_start, tree.column_start


def vector_lines(arrangement: Arrangement) -> tuple[Lines, Lines, Lines]:
    return arrangement.columns, arrangement.rows, arrangement.columns


class Snapshot(NamedTuple):
    iterate: Any  # a handle, whose values are each on two workers
    iteration: int


@dataclass
class Problem:
    plan: Plan
    runner: Runner
    units: Units
    phase: str
    checkpoints: CheckpointFolder | None = None
    guess: Guess | None = None  # to start from, until a run from it has ended
    snapshot: Snapshot | None = None  # of the latest run
    resumes: bool = True  # whether the next run starts from the snapshot or the checkpoint, if there is one
    best: MeasuredIterate | None = None  # of any run

    @property
    def error(self) -> float:
        return self.best.errors.worst if self.best else math.inf

    def price(self) -> Any:
        """A handle for what `plan.recovery` needs of the best iterate, if there is one."""
        return self.runner.run(Price(), self.best.iterate)[1] if self.best else None

    def gather(self, priced: Any = None) -> Vectors:
        arrangement = self.plan.arrangement
        starts, priced = vector_starts(arrangement.given), priced or self.price()
        if priced is None:
            return Vectors(*(np.full(start[-1], np.nan) for start in starts))
        vectors = Vectors(*(np.empty(start[-1]) for start in starts))
        self.runner.collect(priced, partial(self._receive, vectors))
        return vectors

    def spool(self, priced: Any, folder: Path) -> Vectors:
        vectors = Vectors(*(zeros(start[-1], folder) for start in vector_starts(self.plan.arrangement.given)))
        self.runner.stream(priced, partial(self._receive, vectors))
        return vectors

    def _receive(self, vectors: Vectors, part: int, arrays: Any) -> None:
        for nodes, *tables in recover(self.plan, part, *arrays):
            for flat, lines, table in zip(vectors, vector_lines(self.plan.arrangement), tables, strict=True):
                lines.scatter(flat, nodes, table)
            unload(*vectors)
