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
from bqdask.support.arrays import Floats, Ints
from bqdask.support.spool import zeros


class RemoteSolution:
    """Remembers the part that was last asked for; or everything, once that has been. A *field* is x, y or z."""

    def __init__(self, problem: Problem, priced: Any, release: Callable[[], None]) -> None:
        plan, self._problem, self._priced, self._release = problem.plan, problem, priced, release
        self.tree, problem.answer = plan.given, None
        self.starts = self.tree.column_start, self.tree.row_start, self.tree.column_start  # by field
        self._owner = np.empty(len(plan.arrangement.parent), np.int64)
        for part, batches in enumerate(plan.batches):
            for batch in batches:
                self._owner[plan.arrangement.groups[batch.group].nodes[batch.members]] = part
        self._recent: tuple[int, list[tuple[Ints, Point]]] = -1, []
        self._whole: Point | None = None

    def values(self) -> tuple[NodeValues, NodeValues, NodeValues]:
        return _RemoteValues(self, 0), _RemoteValues(self, 1), _RemoteValues(self, 2)

    def whole(self, folder: Path | None = None) -> Point:
        """In memory, or in scratch files in a folder. Later reads come from there too."""
        if self._whole is None and folder is None:
            self._whole = self._problem.solution(self._handle())
        elif self._whole is None and folder is not None:
            stream = partial(self._problem.runner.stream, self._handle())
            room = Point(*(zeros(start[-1], folder) for start in self.starts))
            self._whole = self._problem.plan.backward(stream, Segment.solution, room)
        assert self._whole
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
