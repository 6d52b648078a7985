"""What to do with a pivot that cancellation has ruined."""

from bqdask.bq.lanes import Vector, maximum
from bqdask.jit import routine

# A pivot under this share of the terms that were summed into it is rounding error.
NOISE = 1e-15


@routine
def safe_pivot(pivot: Vector, size: Vector, sign: float) -> Vector:
    """The pivot with the sign that it must have, and no smaller than its own error.

    A pivot of the wrong sign shows how large that error is. This regularizes dependent rows just enough.
    """
    return sign * maximum(maximum(NOISE * size, -4.0 * sign * pivot), sign * pivot)
