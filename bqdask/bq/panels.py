"""Updates by a *panel*: four consecutive columns of the factor that have the same rows below them.

Most of a factorization's arithmetic is here. One column at a time would be bound by loads and stores.
"""

from bqdask.jit import inlined
from bqdask.jit.pointers import Pointer, Record
from bqdask.jit.simd import Lanes, Vector

Four = tuple[Vector, ...]


@inlined
def update_by_panel(column: Lanes, factor: Lanes, row: Pointer, step: Record, update: Record) -> Four:
    """Update one column below its diagonal. Returns what comes off the diagonal, and the size of its terms."""
    a, b, c, d = _panel(factor, step, update)
    below, (m, size) = row + update.row_at, _multipliers(a[0], b[0], c[0], d[0], factor + update.source)
    for i in range(1, update.below + 1):
        column[below[i]] = column[below[i]] - m[0] * a[i] - m[1] * b[i] - m[2] * c[i] - m[3] * d[i]
    return m[0] * a[0] + m[1] * b[0] + m[2] * c[0] + m[3] * d[0], size


@inlined
def update_four_by_panel(first: Lanes, stride: int, factor: Lanes, row: Pointer, step: Record, update: Record) -> None:
    """Update all four open columns, diagonals too. What lands above a diagonal is never read."""
    a, b, c, d = _panel(factor, step, update)
    below, reciprocals = row + update.row_at, factor + update.source
    second, third, fourth = first + stride, first + 2 * stride, first + 3 * stride
    m, first_size = _multipliers(a[0], b[0], c[0], d[0], reciprocals)
    n, second_size = _multipliers(a[1], b[1], c[1], d[1], reciprocals)
    o, third_size = _multipliers(a[2], b[2], c[2], d[2], reciprocals)
    p, fourth_size = _multipliers(a[3], b[3], c[3], d[3], reciprocals)
    first[stride - 1] += first_size
    second[stride - 1] += second_size
    third[stride - 1] += third_size
    fourth[stride - 1] += fourth_size
    for i in range(update.below + 1):
        at, ai, bi, ci, di = below[i], a[i], b[i], c[i], d[i]
        first[at] = first[at] - m[0] * ai - m[1] * bi - m[2] * ci - m[3] * di
        second[at] = second[at] - n[0] * ai - n[1] * bi - n[2] * ci - n[3] * di
        third[at] = third[at] - o[0] * ai - o[1] * bi - o[2] * ci - o[3] * di
        fourth[at] = fourth[at] - p[0] * ai - p[1] * bi - p[2] * ci - p[3] * di


@inlined
def _panel(factor: Lanes, step: Record, update: Record) -> Four:
    """Its columns, from the row of the column that is being updated. Each is one shorter than the one before."""
    a, height = factor + update.value_at, step[update.source].height
    return a, a + (height - 1), a + (2 * height - 3), a + (3 * height - 6)


@inlined
def _multipliers(a: Vector, b: Vector, c: Vector, d: Vector, reciprocals: Lanes) -> tuple[Four, Vector]:
    """A row of L from that of L D, and the size of what it takes off the diagonal."""
    m = a * reciprocals[0], b * reciprocals[1], c * reciprocals[2], d * reciprocals[3]
    return m, abs(m[0] * a) + abs(m[1] * b) + abs(m[2] * c) + abs(m[3] * d)
