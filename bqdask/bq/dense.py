"""The dense tail of a lone node's factorization, on BLAS.

LAPACK's own factorizations do not serve: they stop at a pivot that rounding has ruined, or permute.
"""

from bqdask.arrays import Ints
from bqdask.bq.blas import dot, subtract_multiple, subtract_product
from bqdask.bq.pivots import safe_pivot
from bqdask.bq.pointers import Pointer, Record
from bqdask.jit import routine

# Columns eliminated between two matrix products: wide enough for BLAS, narrow enough to stay in cache.
STRIP = 32
# Siblings' columns are taken off their term this many at a time, and in strips as wide, however short each tail is.
BATCH = 128


def scratch_size(tail: Ints, border: Ints) -> Ints:
    """Of `factor_tail` and `take_off_term`."""
    return (tail > 0) * (1 + BATCH * (1 + border + BATCH) + STRIP * tail)


@routine
def factor_tail(layout: Record, indices: Pointer, factor: Pointer, scratch: Pointer) -> None:
    """Eliminate the tail, a strip at a time.

    It is a full rectangle by columns, with the border's rows last. On entry, the slots of its pivots' reciprocals
    hold the size of what has been summed into each pivot.
    """
    columns, height = layout.pivots - layout.tail, layout.steps - layout.tail
    pivot, reciprocal = indices + layout.pivot + layout.tail, factor + layout.tail
    tail = factor + (indices[layout.value_at + layout.tail] - 1)
    scaled = scratch + (1 + BATCH * (1 + height - columns))
    for first in range(0, columns, STRIP):
        width = min(STRIP, columns - first)
        _update_strip(
            tail + first * (height + 1), tail + first, height, height - first, width, first, reciprocal, scaled
        )
        for j in range(first, first + width):
            column = tail + j * height
            for k in range(first, j):
                earlier = tail + (k * height + j)
                subtract_multiple(column + j, earlier[0] * reciprocal[k], earlier, height - j)
            inverse = 1.0 / safe_pivot(column[j], reciprocal[j], 1.0 if pivot[j] < layout.rows else -1.0)
            reciprocal[j] = inverse
            for i in range(j + 1, columns):
                reciprocal[i] += abs(column[i] * column[i] * inverse)


@routine
def take_off_term(
    layout: Record, at: Record, indices: Pointer, factor: Pointer, term: Pointer, scratch: Pointer
) -> None:
    """The tail's share of the siblings' term. Columns wait in scratch, after their count, until a batch is full."""
    border, reciprocal = layout.steps - layout.pivots, scratch + 1
    waiting, count = reciprocal + BATCH, 0 if at.opens else int(scratch[0])
    for k in range(layout.tail, layout.pivots):
        column = factor + (indices[layout.value_at + k] + layout.pivots - k - 1)
        for i in range(border):
            waiting[count * border + i] = column[i]
        reciprocal[count] = factor[k]
        count += 1
        if count == BATCH or (at.closes and k == layout.pivots - 1):
            for first in range(0, border, BATCH):
                target, width, scaled = (
                    term + first * (border + 1),
                    min(BATCH, border - first),
                    waiting + BATCH * border,
                )
                _update_strip(target, waiting + first, border, border - first, width, count, reciprocal, scaled)
            count = 0
    scratch[0] = count


@routine
def _update_strip(
    strip: Pointer,
    source: Pointer,
    stride: int,
    height: int,
    width: int,
    depth: int,
    reciprocal: Pointer,
    scaled: Pointer,
) -> None:
    """Take `depth` columns of L D off a strip. Both begin at the row of the strip's first diagonal."""
    for k in range(depth):
        for j in range(width):
            scaled[k * width + j] = source[k * stride + j] * reciprocal[k]
    subtract_product(height, width, depth, source, stride, scaled, strip, stride)


@routine
def add_to_term(term: Pointer, column: Pointer, count: int, opens: int) -> None:
    """Move a column into the siblings' sum, or begin the sum with it."""
    for i in range(count):
        term[i] = column[i] if opens else term[i] + column[i]
        column[i] = 0.0


@routine
def eliminate_tail(layout: Record, indices: Pointer, factor: Pointer, u: Pointer, packed: Pointer) -> None:
    pivot, height = indices + layout.pivot + layout.tail, layout.steps - layout.tail
    for i in range(height):
        packed[i] = u[pivot[i]]
    for j in range(layout.pivots - layout.tail):
        column = factor + indices[layout.value_at + layout.tail + j]
        subtract_multiple(packed + (j + 1), packed[j] * factor[layout.tail + j], column, height - j - 1)
    for i in range(height):
        u[pivot[i]] = packed[i]


@routine
def substitute_tail(layout: Record, indices: Pointer, factor: Pointer, u: Pointer, packed: Pointer) -> None:
    pivot, height = indices + layout.pivot + layout.tail, layout.steps - layout.tail
    for i in range(height):
        packed[i] = u[pivot[i]]
    for j in range(layout.pivots - layout.tail - 1, -1, -1):
        column = factor + indices[layout.value_at + layout.tail + j]
        packed[j] = (packed[j] - dot(column, packed + (j + 1), height - j - 1)) * factor[layout.tail + j]
        u[pivot[j]] = packed[j]
