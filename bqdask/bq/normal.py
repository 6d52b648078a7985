"""The sweeps that solve the paper's system (1), `A D A' dy = b`, in its augmented form with `x = D A' dy`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Floats
from bqdask.bq import kernels
from bqdask.bq.forest import Message
from bqdask.bq.tasks import Sweep


class Residual(NamedTuple):
    """The largest residuals of the two block rows, and the largest terms in them."""

    rows: float
    row_terms: float
    columns: float
    column_terms: float

    def merge(self, other: Residual) -> Residual:
        return Residual(*np.maximum(self, other).tolist())

    @property
    def error(self) -> float:
        return float(np.max([self.rows / (self.row_terms or 1.0), self.columns / (self.column_terms or 1.0)]))


class System(NamedTuple):
    """In lane layout, and zero in idle lanes but for the diagonal."""

    diagonal: Floats  # [delta, 0, -1 / D]
    is_row: Floats
    root_d: Floats  # at x


class Factor(Sweep):
    """From a System, leaves the factors."""

    name, results = "factor", 1

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        forest, (system,) = part.forest, inputs
        factors, inbox = forest.new_factor(), forest.new_inbox(messages)
        forest.launch(kernels.factor, system.diagonal, factors, inbox)
        return (factors,), forest.message_up(None, (), inbox=inbox)


class Eliminate(Sweep):
    """From the factors and a right-hand side, leaves that eliminated."""

    name, results = "eliminate", 1

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        forest, (factors, b) = part.forest, inputs
        u, ports = b.copy(), forest.new_ports(1, messages)
        forest.launch(kernels.eliminate, factors, u, ports)
        return (u,), forest.message_up(None, (), ports)


@dataclass(frozen=True)
class Substitute(Sweep):
    """From a System, its factors, b, an eliminated residual and maybe a solution so far, leaves the next
    solution and its unregularized residual. Totals: Residual."""

    name, results, descends = "substitute", 2, True

    def down(self, part: Any, q: Floats | None, *inputs: Any) -> tuple[tuple[Any, ...], list[Floats]]:
        forest, (system, factors, b, u, *so_far) = part.forest, inputs
        v, outbox = u.copy(), forest.new_outbox(1, q)
        forest.launch(kernels.substitute, factors, v, outbox, downward=True)
        for earlier in so_far:
            v += earlier
        return (system, b, v), forest.messages_down(outbox)

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        forest, (system, b, v) = part.forest, inputs
        residual = b - (system.root_d > 0) * system.diagonal * v
        size, ports = abs(residual), forest.new_ports(2, messages)
        forest.launch(kernels.subtract, v, residual, size, *ports)
        residual *= (system.is_row + system.root_d) > 0
        norms = (float((abs(array) * weight).max(initial=0.0)) for weight in system[1:] for array in (residual, size))
        return (v, residual), forest.message_up(Residual(*norms), messages, ports)
