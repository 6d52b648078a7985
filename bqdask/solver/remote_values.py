"""A solution that stays on the cluster, and comes to the client a part at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np

from bqdask.errors import InputError
from bqdask.plan.recovery import Solution, recover
from bqdask.result.values import NodeValues
from bqdask.runtime.faults import Remote
from bqdask.solver.problem import Problem, Vectors, vector_lines, vector_starts
from bqdask.support.arrays import Floats


class RemoteSolution:
    """Remembers the part that was last asked for; or everything, once that has been."""

    def __init__(self, problem: Problem, runner: Remote, priced: Any, release: Callable[[], None]) -> None:
        plan = problem.plan
        self.tree, self._problem, self._runner, self._release = plan.arrangement.given, problem, runner, release
        self._priced = priced
        self._owner = np.empty(len(plan.arrangement.tree.nodes), np.int64)
        for part, batches in enumerate(plan.batches):
            for batch in batches:
                self._owner[plan.groups[batch.group].nodes[batch.members]] = part
        self._recent: tuple[int, list[Solution]] = -1, []
        self._whole: Vectors | None = None

    def whole(self) -> Vectors:
        if self._whole is None:
            self._whole = self._problem.gather(self._handle())
        return self._whole

    def spooled(self, folder: Path) -> Vectors:
        """Later reads come from the scratch files too."""
        if self._whole is None:
            self._whole = self._problem.spool(self._handle(), folder)
        return self._whole

    def at(self, node: int, field: str) -> Floats:
        number = Vectors._fields.index(field)
        start = vector_starts(self.tree)[number]
        if self._whole is not None:
            return getattr(self._whole, field)[start[node] : start[node + 1]]
        # The plan may have merged the node with others, or split it.
        lines = vector_lines(self._problem.plan.arrangement)[number]
        places, values = lines.planned(np.arange(start[node], start[node + 1])), np.empty(start[node + 1] - start[node])
        homes = lines.start.searchsorted(places, "right") - 1
        for home in np.unique(homes).tolist():
            values[homes == home] = self._planned(home, field)[places[homes == home] - lines.start[home]]
        return values

    def _planned(self, node: int, field: str) -> Floats:
        part, solutions = self._recent
        if part != self._owner[node]:
            part = int(self._owner[node])
            solutions = list(recover(self._problem.plan, part, *self._runner.fetch(self._handle(), part)))
            self._recent = part, solutions
        solution = next(some for some in solutions if some.nodes[0] <= node <= some.nodes[-1] and node in some.nodes)
        return getattr(solution, field)[solution.nodes.searchsorted(node)]

    def close(self) -> None:
        self._priced, self._recent = None, (-1, [])
        self._release()

    def _handle(self) -> Any:
        if self._priced is None:
            raise InputError("this result is closed, and its solution was left on the cluster by gather=False")
        return self._priced


class RemoteValues(NodeValues):
    """One field of a RemoteSolution."""

    def __init__(self, solution: RemoteSolution, field: str) -> None:
        super().__init__(solution.tree, vector_starts(solution.tree)[Vectors._fields.index(field)], np.zeros(0))
        self._solution, self._field = solution, field

    @property
    def flat(self) -> Floats:
        return getattr(self._solution.whole(), self._field)

    def _spooled(self, folder: Path) -> Floats:
        return getattr(self._solution.spooled(folder), self._field)

    def __getitem__(self, node: Hashable) -> Floats:
        return self._solution.at(self._tree.index[node], self._field)

    def __contains__(self, node: object) -> bool:
        return node in self._tree.index
