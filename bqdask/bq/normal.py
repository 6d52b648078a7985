"""The sweeps that solve the paper's system (1), `A D A' dy = b`, in its augmented form with `x = D A' dy`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bqdask.bq import kernels
from bqdask.bq.forest import Forest, Message
from bqdask.bq.heavy import factor_heavy_tails
from bqdask.bq.tasks import Sweep
from bqdask.parameters import KKT
from bqdask.support.arrays import Floats


class Residual(NamedTuple):
    """The squared norms of the two block rows' residuals, and of the magnitudes of their terms."""

    rows: float
    row_terms: float
    columns: float
    column_terms: float

    def merge(self, other: Residual) -> Residual:
        return Residual._make(mine + theirs for mine, theirs in zip(self, other, strict=True))

    @property
    def error(self) -> float:
        return (self.rows / (self.row_terms or 1.0) + self.columns / (self.column_terms or 1.0)) ** 0.5


class Factor(Sweep):
    """From the diagonal `[delta, 0, -1 / D]`, leaves the factors."""

    name, results = "factor", 1

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        forest, (diagonal,) = part.forest, inputs
        factors, schur_sum = forest.new_factor(), forest.new_schur_sum(messages)
        finish = partial(factor_heavy_tails, forest, factors, KKT.pivot_noise, schur_sum)
        forest.launch(kernels.factor, diagonal, KKT.pivot_noise, factors, schur_sum, after_heavy=finish)
        return (factors,), forest.message_up(None, (), schur_sum=schur_sum)


class Eliminate(Sweep):
    """From the factors and a right-hand side, leaves that eliminated."""

    name, results = "eliminate", 1

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        forest, (factors, b) = part.forest, inputs
        u, interfaces = _copy(forest, b), forest.new_interfaces(1, messages)
        forest.launch(kernels.eliminate, factors, u, interfaces)
        return (u,), forest.message_up(None, (), interfaces)


class Substitute(Sweep):
    """From the diagonal, the factors, b, an eliminated residual and maybe a solution so far, leaves the next
    solution and its unregularized residual. Totals: Residual."""

    name, results, descends = "substitute", 2, True

    def down(self, part: Any, q: Floats | None, *inputs: Any) -> tuple[tuple[Any, ...], list[Floats]]:
        forest, (diagonal, factors, b, u, *so_far) = part.forest, inputs
        v, broadcast = _copy(forest, u), forest.new_broadcast(1, q)
        forest.launch(kernels.substitute, factors, v, broadcast, downward=True)
        for earlier in so_far:
            v += earlier
        return (diagonal, b, v), forest.messages_down(broadcast)

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        forest, (diagonal, b, v) = part.forest, inputs
        residual, interfaces = _copy(forest, b), forest.new_interfaces(2, messages)
        norms = np.zeros(len(Residual._fields))
        forest.launch(kernels.subtract, diagonal, v, residual, *interfaces, norms)
        return (v, residual), forest.message_up(Residual._make(norms.tolist()), messages, interfaces)


def _copy(forest: Forest, vector: Floats) -> Floats:
    copy = forest.new_vector()
    copy[:] = vector
    return copy
