"""A solution that stays on the cluster, and comes to the client a part at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bqdask.errors import InputError
from bqdask.model.point import Point
from bqdask.plan.segments import Segment
from bqdask.result.values import NodeValues
from bqdask.runtime.faults import Remote
from bqdask.solver.problem import Problem
from bqdask.support.arrays import Floats
from bqdask.support.spool import zeros


class RemoteSolution:
    """Remembers the part that was last asked for; or everything, once that has been. A *field* is one of a Point's."""

    fields = 3

    def __init__(self, problem: Problem, priced: Any, release: Callable[[], None]) -> None:
        plan, self._problem, self._priced, self._release = problem.plan, problem, priced, release
        self.tree, problem.answer = plan.given, None
        self.starts = ((self.tree.column_start, self.tree.row_start) * 2)[: self.fields]
        self._owner = plan.owner()
        self._recent: tuple[int, Any] = -1, []
        self._whole: Point | None = None

    def values(self) -> tuple[NodeValues, NodeValues, NodeValues]:
        x, y, z, *activity = (_RemoteValues(self, field) for field in range(self.fields))
        x._activity = activity[0] if activity else None
        return x, y, z

    def whole(self, folder: Path | None = None) -> Point:
        """In memory, or in scratch files in a folder. Later reads come from there too."""
        if self._whole is None:
            runner = self._problem.runner
            room = Point(*(zeros(start[-1], folder) if folder else np.empty(start[-1]) for start in self.starts))
            collect = partial(runner.stream if folder else runner.collect, self._handle())
            self._whole = self._problem.plan.backward(collect, Segment.solution, room)
        return self._whole

    def at(self, node: int, field: int) -> Floats:
        first, last = self.starts[field][node : node + 2]
        if self._whole is not None:
            return self._whole[field][first:last]
        # The plan may have merged the node with others, or sliced it.
        arrangement = self._problem.plan.arrangement
        lines = arrangement.rows if field == 1 else arrangement.columns
        listed, values = lines.listed(np.arange(first, last)), np.empty(last - first)
        homes = lines.start.searchsorted(listed, "right") - 1
        for home in np.unique(homes).tolist():
            values[homes == home] = self._planned(home, field)[listed[homes == home] - lines.start[home]]
        return values

    def close(self) -> None:
        self._priced, self._recent = None, (-1, [])
        self._release()

    def _planned(self, node: int, field: int) -> Floats:
        plan, runner, part = self._problem.plan, self._problem.runner, int(self._owner[node])
        assert isinstance(runner, Remote)
        if self._recent[0] != part:
            vectors = runner.fetch(self._handle(), part)
            self._recent = part, [(segment.nodes, segment.solution(vectors)) for segment in plan.segments(part)]
        nodes, tables = next(one for one in self._recent[1] if one[0][0] <= node <= one[0][-1] and node in one[0])
        return tables[field][nodes.searchsorted(node)]

    def _handle(self) -> Any:
        if self._priced is None:
            raise InputError("this result is closed, and its solution was left on the cluster by gather=False")
        return self._priced


class _RemoteValues(NodeValues):
    def __init__(self, solution: RemoteSolution, field: int) -> None:
        super().__init__(solution.tree, solution.starts[field], np.zeros(0))
        self._solution, self._field = solution, field

    @property
    def flat(self) -> Floats:
        return self._solution.whole()[self._field]

    def _spooled(self, folder: Path) -> Floats:
        return self._solution.whole(folder)[self._field]

    def __getitem__(self, node: Hashable) -> Floats:
        return self._solution.at(self._tree.index[node], self._field)

    def __contains__(self, node: object) -> bool:
        return node in self._tree.index
