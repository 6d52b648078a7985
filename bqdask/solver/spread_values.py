"""The solution of a tree whose nodes stay on the workers."""

from __future__ import annotations

import numpy as np

from bqdask.runtime.faults import Remote
from bqdask.solver.remote_values import RemoteSolution
from bqdask.spread.plan import SpreadPlan
from bqdask.support.arrays import Floats, offsets


class SpreadSolution(RemoteSolution):
    """The vectors that the judge has examined, with the rows' activities, which the client cannot compute."""

    fields = 4

    def at(self, node: int, field: int) -> Floats:
        plan, runner = self._problem.plan, self._problem.runner
        assert isinstance(plan, SpreadPlan) and isinstance(runner, Remote)
        if self._whole is not None:
            return super().at(node, field)
        part = next(part for part, share in enumerate(plan.shares) if node in share.nodes[share.is_own])
        if self._recent[0] != part:
            self._recent = part, runner.fetch(self._handle(), part)
        nodes = plan.shares[part].nodes
        first, last = offsets(np.diff(self.starts[field])[nodes])[nodes.searchsorted(node) :][:2]
        return self._recent[1][field][first:last]
