"""Keeping rounding errors from ruining a pivot."""

from bqdask.jit import routine
from bqdask.jit.simd import Vector, maximum


@routine
def safe_pivot(pivot: Vector, noise: Vector, sign: float) -> Vector:
    """The pivot with the sign that it must have, and larger by `noise`, its expected rounding error.

    Every pivot gains that, not just one that has vanished. A pivot that is a little too small would spoil all that
    follow it, while one that is a little too large only regularizes. One of the wrong sign shows its error itself.
    """
    return sign * (maximum(-4.0 * sign * pivot, sign * pivot) + noise)
