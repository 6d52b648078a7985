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
    s_floor: float = 0.0  # no s falls below this share of itself: see `rules.step_lengths`
    z_floor: float = 0.0

    @property
    def shorter(self) -> float:
        return min(self.primal, self.dual)


class InteriorShift(NamedTuple):
    """The s and z, per unit of weight, that a warm start gives a pair that was zero on both sides."""

    s: float
    z: float


class SnapRule(NamedTuple):
    """When cleaning takes an s or z to be vanishing, and what it leaves of it."""

    clear: float  # it vanishes if the step keeps less of it than this times what it keeps of its partner
    remainder: float  # the share of its old value that is left
    negligible: float  # it also vanishes if it is under this


class KktSettings(NamedTuple):
    """For one factorization."""

    rho: float  # primal regularization: added to x's diagonal, per unit of A'y over x
    delta: float  # dual regularization: y's diagonal, per unit of A x over y
    bound_delta: float  # the same in the rows that act as bounds
    dual_scale: float  # for both, no y or A'y counts as smaller than this, per unit of weight
    noise: float  # added to each pivot, as a share of the magnitudes that were summed into it
    objective: float  # the size that gaps are measured against
    weight_decay: float  # the most that a weight may shrink by in this step


class Measures(NamedTuple):
    """Of an iterate, in scaled units. The errors are relative: see docs/accuracy.md."""

    primal_objective: float
    dual_objective: float
    complementarity: float  # the sum of s z
    weight: float  # the sum of w over all pairs
    summands: float  # the total size of the numbers that the primal objective adds up
    max_primal_error: float
    max_dual_error: float
    max_node_gap: float
    max_pair_gap: float  # like a node's gap, but a large dual excuses its own pair only

    def merge(self, other: Measures) -> Measures:
        return Measures(*merged_totals(self, other))


class DirectionStats(NamedTuple):
    """Of a direction: the sums that give the complementarity after any step, its ratio test, and its error."""

    z_ds: float
    s_dz: float
    ds_dz: float
    abs_ds_dz: float  # the sum of abs(ds dz)
    second_order: float  # of an affine direction, the same sum as its corrector clips it
    max_s_fall: float  # the largest -ds / s, whose reciprocal is the longest step
    max_z_fall: float
    max_primal_error: float  # as in Measures, after a full step: zero if the direction were exact
    max_dual_error: float
    primal_gap_error: float  # what those errors add to the gap: y' times the rows', and x' times the columns'
    dual_gap_error: float

    def merge(self, other: DirectionStats) -> DirectionStats:
        return DirectionStats(*merged_totals(self, other))


def merged_totals(one: Any, other: Any) -> list[float]:
    fields = zip(one._fields, one, other, strict=True)
    return [max(a, b) if name.startswith("max_") else a + b for name, a, b in fields]


MEASURES = record_type(Measures._fields, float)
DIRECTION_STATS = record_type(DirectionStats._fields, float)
