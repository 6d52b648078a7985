"""The dense tail of a lone node's factorization, on BLAS.

LAPACK's own factorizations do not serve: they stop at a pivot that rounding has ruined, or permute.
"""

from bqdask.bq.blas import dot, subtract_multiple, subtract_product
from bqdask.bq.pivots import safe_pivot
from bqdask.bq.pointers import Pointer, Record
from bqdask.jit import routine

# Columns eliminated between two matrix products: wide enough for BLAS, narrow enough to stay in cache.
STRIP = 32
# The term for the parent has nothing to eliminate, and goes this many strips at a time.
TERM_STRIPS = 4


@routine
def factor_tail(layout: Record, indices: Pointer, factor: Pointer, term: Pointer, scaled: Pointer) -> None:
    """Eliminate the tail, a strip at a time, and take its share off the term for the parent.

    The tail is a full rectangle by columns, with the border's rows last. On entry, the slots of its pivots'
    reciprocals hold the size of what has been summed into each pivot. `scaled` is scratch for one strip.
    """
    columns, height = layout.pivots - layout.tail, layout.steps - layout.tail
    pivot, reciprocal = indices + layout.pivot + layout.tail, factor + layout.tail
    tail = factor + (indices[layout.value_at + layout.tail] - 1)
    first = 0
    while first < height:
        last = min(first + STRIP, columns) if first < columns else min(first + TERM_STRIPS * STRIP, height)
        width, done = last - first, min(first, columns)
        for k in range(done):
            for j in range(width):
                scaled[k * width + j] = tail[k * height + first + j] * reciprocal[k]
        if first < columns:
            target, stride = tail + first * (height + 1), height
        else:
            stride = height - columns
            target = term + (first - columns) * (stride + 1)
        subtract_product(height - first, width, done, tail + first, height, scaled, target, stride)

        for j in range(first, min(last, columns)):
            column = tail + j * height
            for k in range(first, j):
                earlier = tail + (k * height + j)
                subtract_multiple(column + j, earlier[0] * reciprocal[k], earlier, height - j)
            inverse = 1.0 / safe_pivot(column[j], reciprocal[j], 1.0 if pivot[j] < layout.rows else -1.0)
            reciprocal[j] = inverse
            for i in range(j + 1, columns):
                reciprocal[i] += abs(column[i] * column[i] * inverse)
        first = last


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
