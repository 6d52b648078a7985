"""The outcome of a solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from bqdask.model.tree import FlatTree
from bqdask.result.records import Infeasibility, Iteration, Status, TaskSpan, Unboundedness
from bqdask.result.values import NodeValues


@dataclass(frozen=True, eq=False)
class Result:
    """A status, and the best point found, in the user's units, names and sense.

    `duals[node]` is the derivative of the objective by each row's bound, and `reduced_costs[node]` by each
    column's bound. Both include the node's probability. `objective` is NaN for an infeasible problem and
    infinite for an unbounded one; `certificate` then holds the evidence.
    """

    status: Status
    objective: float
    iterations: int
    primal_residual: float
    dual_residual: float
    gap: float
    x: NodeValues
    duals: NodeValues
    reduced_costs: NodeValues
    tree: FlatTree
    certificate: Infeasibility | Unboundedness | None = None
    seconds: dict[str, float] = field(default_factory=dict)  # "compile" and "solve"
    history: list[Iteration] = field(default_factory=list)
    timeline: list[TaskSpan] = field(default_factory=list)
    release: Callable[[], None] | None = None  # frees a solution that was left on a cluster

    @property
    def first_stage(self) -> dict[str, float]:
        """The root's decisions by name."""
        return dict(zip(self.tree.lp(0).column_names, self.x[self.tree.nodes[0]].tolist(), strict=True))

    @property
    def task_seconds(self) -> dict[str, float]:
        """The time spent in each kind of task, summed over the workers."""
        seconds = dict.fromkeys(("findy", "updy", "findysparse"), 0.0)
        for span in self.timeline:
            seconds[span.kind] += span.stop - span.start
        return seconds

    def close(self) -> None:
        """Free a solution that `gather=False` left on the cluster."""
        if self.release is not None:
            self.release()

    def __enter__(self) -> Result:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
