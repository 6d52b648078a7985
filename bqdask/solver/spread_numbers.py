"""What certificates need of a problem whose matrices stay on the workers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bqdask.bq.tasks import Runner
from bqdask.certificates.verifying import lines_of
from bqdask.model.point import Point
from bqdask.solver.judge import Findings, Judge
from bqdask.solver.remote_judge import Multiply
from bqdask.spread.plan import SpreadPlan
from bqdask.support.arrays import Floats


class SpreadNumbers(NamedTuple):
    """Each method is as for an Arrangement."""

    plan: SpreadPlan
    runner: Runner

    def lines(self) -> tuple[Floats, Floats]:
        lines = self._room(4)
        for part, tables in enumerate(self.plan.of_shards(lines_of)):
            self._receive(lines, part, tables)
        return lines

    def multiply(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.examined(Judge(1.0, 0.0, 0.0, 0.0), Point(x, y, x))[1]

    def examined(self, judge: Judge, point: Point) -> tuple[Findings, tuple[Floats, Floats]]:
        runner, products = self.runner, self._room(2)
        findings, kept = runner.run(Multiply(judge), self.plan.send(runner, point), runner.put(self.plan.resident))
        runner.collect(kept, partial(self._receive, products))
        return findings, products

    def _room(self, by_row: int) -> tuple[Floats, Floats]:
        return np.empty((by_row, self.plan.given.rows)), np.empty((4, self.plan.given.columns))

    def _receive(self, room: tuple[Floats, Floats], part: int, tables: Sequence[Floats]) -> None:
        starts = self.plan.given.row_start, self.plan.given.column_start
        for whole, table, start in zip(room, tables, starts, strict=True):
            for theirs, ours in self.plan.pieces(part, start):
                whole[:, ours] = table[:, theirs]
