"""What the method keeps in each part, and the scalars that it sums over all of them."""

from __future__ import annotations

from typing import Any, NamedTuple

from bqdask.bq.layout import record_type


class Iterate(NamedTuple):
    """Arrays in lane layout, or in a kernel their addresses."""

    v: Any  # y, x and s, as `plan.form` lays them out; the border is a copy of the ancestors' x
    z: Any  # (pair,)
    weight: Any  # (origin,) w, in the central path's s z = mu w


class Direction(NamedTuple):
    v: Any
    z: Any


class Step(NamedTuple):
    """The next s is `s_growth * s + primal * ds`, and likewise z. Only the start has any growth."""

    primal: float
    dual: float
    s_growth: float = 1.0
    z_growth: float = 1.0
    s_floor: float = 0.0  # no s falls below this share of itself: see `rules.step_to_take`
    z_floor: float = 0.0

    @property
    def shorter(self) -> float:
        return min(self.primal, self.dual)

    @property
    def is_start(self) -> bool:
        return self.s_growth != 1.0


class Scale(NamedTuple):
    """Of the slacks, and of their duals per unit of weight. Scaled data is about 1."""

    primal: float = 1.0
    dual: float = 1.0


class Lifting(NamedTuple):
    """A warm start's pairs have the product of these, per unit of weight. One that was zero on both sides gets them."""

    s: float
    z: float


class Landing(NamedTuple):
    """Which sides of pairs vanish in a step, and what is left of them."""

    clear: float  # those that keep less than this share of what their partner keeps
    remainder: float  # as a share of what it was
    negligible: float  # those under this, too


class Settings(NamedTuple):
    """For one factorization."""

    rho: float  # what x's diagonal gains, per unit of weight
    delta: float  # y's diagonal, per unit of inverse weight
    bound_delta: float  # the same in the rows that act as bounds
    noise: float  # what each pivot gains, per unit of the terms in it
    objective: float  # the size that gaps are measured against
    weight_decay: float  # the most that a weight may shrink by in this step


class Measures(NamedTuple):
    """Of an iterate, in scaled units. The errors are relative: see docs/accuracy.md."""

    primal_objective: float
    dual_objective: float
    complementarity: float  # the sum of s z
    weight: float  # the sum of w over all pairs
    max_primal_error: float
    max_dual_error: float
    max_node_gap: float
    max_pair_gap: float  # like a node's gap, but a large dual excuses its own pair only

    def merge(self, other: Measures) -> Measures:
        return Measures(*_merged(self, other))


class Reach(NamedTuple):
    """Of a direction: the sums that give the complementarity after any step, how far it can go, and its error."""

    z_ds: float
    s_dz: float
    ds_dz: float
    curvature: float  # the sum of abs(ds dz)
    second_order: float  # of an affine direction, the same for the terms that its corrector has
    max_s_fall: float  # the largest -ds / s, whose reciprocal is the longest step
    max_z_fall: float
    max_primal_error: float  # that a whole step would leave, as in Measures: none, if the direction were exact
    max_dual_error: float

    def merge(self, other: Reach) -> Reach:
        return Reach(*_merged(self, other))


def _merged(one: Any, other: Any) -> list[float]:
    fields = zip(one._fields, one, other, strict=True)
    return [max(a, b) if name.startswith("max_") else a + b for name, a, b in fields]


MEASURES = record_type(Measures._fields, float)
REACH = record_type(Reach._fields, float)
