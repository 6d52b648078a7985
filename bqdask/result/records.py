"""What a solve records along the way, and its evidence when there is no optimum."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bqdask.model.tree import FlatTree
from bqdask.result.values import NodeValues, largest_first
from bqdask.support.arrays import Floats

Status = Literal[
    "optimal",
    "near_optimal",
    "infeasible",
    "unbounded",
    "iteration_limit",
    "time_limit",
    "interrupted",
    "numerical_error",
]


class Iteration(NamedTuple):
    """One line of the iteration log, in the user's units and sense."""

    number: int
    primal_objective: float
    dual_objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    primal_step: float
    dual_step: float
    seconds: float  # since the solve began
    phase: str  # "optimize"; or "feasibility" or "ray" while a certificate is sought


class TaskSpan(NamedTuple):
    """One task's run."""

    kind: str  # "findy", "updy" or "findysparse"
    worker: str
    start: float  # seconds since the solve began
    stop: float


class Violation(NamedTuple):
    """A row that cannot be met, and how far it is missed when the total miss is least."""

    node: Hashable
    row: str
    amount: float  # positive: the row stays this far below its lower bound; negative: above its upper bound


@dataclass(frozen=True)
class Infeasibility:
    """A Farkas certificate: no x within its bounds meets the rows, when these are summed with weights `y`.

    With `g = A'y`, the sum's left side `g'x` is at most `sum(g * where(g > 0, upper, lower))`, yet the rows
    ask for at least `sum(y * where(y > 0, row_lower, row_upper))`, which is more by `margin`.
    """

    y: NodeValues
    margin: float
    violations: list[Violation]  # largest first

    def __str__(self) -> str:
        shown = 10
        lines = ["No decisions meet every row. The least total miss leaves:"]
        for node, row, amount in self.violations[:shown]:
            side = "below its lower" if amount > 0 else "above its upper"
            lines.append(f"  node {node!r}, row {row}: {abs(amount):.6g} {side} bound")
        if len(self.violations) > shown:
            lines.append(f"  and {len(self.violations) - shown:,} more rows")
        return "\n".join(lines)


@dataclass(frozen=True)
class Unboundedness:
    """A direction that keeps the feasible `Result.x` feasible and changes the objective by `slope` a unit."""

    ray: NodeValues
    slope: float
    columns: list[tuple[Hashable, str, float]]  # the ray's largest entries: node, column, value

    @staticmethod
    def along(tree: FlatTree, ray: Floats, slope: float) -> "Unboundedness":
        return Unboundedness(NodeValues(tree, tree.column_start, ray), slope, largest_first(tree, "column", ray, 10))

    def __str__(self) -> str:
        moves = (f"  node {node!r}, column {column}: {value:+.6g}" for node, column, value in self.columns)
        return "\n".join(["The objective improves without end along a ray. Its largest entries:", *moves])
