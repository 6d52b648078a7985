"""The dense tail of a lone node's factorization, on BLAS.

LAPACK's own factorizations do not serve: they stop at a pivot that rounding has ruined, or permute.
"""

import numpy as np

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
    return np.where(tail > 0, np.maximum(STRIP * tail, BATCH * (1 + border + BATCH)), 0)


def siblings_together(tail: Ints) -> Ints:
    """How many tails `take_off_term` takes at once: enough to fill batches alike in height, and still in cache."""
    return np.maximum(8, 4 * BATCH // np.maximum(tail, 1))


@routine
def factor_tail(layout: Record, indices: Pointer, factor: Pointer, scratch: Pointer) -> None:
    """Eliminate the tail, a strip at a time.

    It is a rectangle by columns, with the border's rows last. Those form a staircase, with zeros below it. On entry,
    the slots of its pivots' reciprocals hold the size of what has been summed into each pivot.
    """
    columns, count = layout.pivots - layout.tail, indices + layout.height + layout.tail
    pivot, reciprocal = indices + layout.pivot + layout.tail, factor + layout.tail
    tail, height = factor + (indices[layout.value_at + layout.tail] - 1), columns + count[columns - 1]
    for first in range(0, columns, STRIP):
        width = min(STRIP, columns - first)
        if first:
            strip = tail + first * (height + 1)
            _update_strip(strip, height, tail + first, height, count[first - 1], width, first, reciprocal, scratch)
        for j in range(first, first + width):
            column = tail + j * height
            for i in range(j + 1 + count[j], height):
                column[i] = 0.0
            for k in range(first, j):
                earlier = tail + (k * height + j)
                subtract_multiple(column + j, earlier[0] * reciprocal[k], earlier, count[k] + 1 + k - j)
            inverse = 1.0 / safe_pivot(column[j], reciprocal[j], 1.0 if pivot[j] < layout.rows else -1.0)
            reciprocal[j] = inverse
            for i in range(j + 1, columns):
                reciprocal[i] += abs(column[i] * column[i] * inverse)


@routine
def take_off_term(
    layout: Record, siblings: int, indices: Pointer, factor: Pointer, term: Pointer, scratch: Pointer
) -> None:
    """The share of the term that is due to the tails of the latest siblings, whose factors end with this one."""
    border, reciprocal, batch = layout.steps - layout.pivots, scratch, scratch + BATCH
    columns, scaled = siblings * (layout.pivots - layout.tail), batch + BATCH * border
    for start in range(0, columns, BATCH):
        depth = min(BATCH, columns - start)
        last = layout.tail + (start + depth - 1) // siblings
        reach = indices[layout.height + last] - (layout.pivots - 1 - last)
        for n in range(depth):
            k, own = layout.tail + (start + n) // siblings, factor + -layout.factor_size * ((start + n) % siblings)
            column, copy = own + (indices[layout.value_at + k] + layout.pivots - 1 - k), batch + n * reach
            for i in range(reach):
                copy[i] = column[i]
            reciprocal[n] = own[k]
        for first in range(0, reach, BATCH):
            strip, width = term + first * (border + 1), min(BATCH, reach - first)
            _update_strip(strip, border, batch + first, reach, reach - first, width, depth, reciprocal, scaled)


@routine
def _update_strip(
    strip: Pointer,
    stride: int,
    source: Pointer,
    source_stride: int,
    height: int,
    width: int,
    depth: int,
    reciprocal: Pointer,
    scaled: Pointer,
) -> None:
    """Take `depth` columns of L D off a strip. Both begin at the row of the strip's first diagonal."""
    for k in range(depth):
        for j in range(width):
            scaled[k * width + j] = source[k * source_stride + j] * reciprocal[k]
    subtract_product(height, width, depth, source, source_stride, scaled, strip, stride)


@routine
def add_to_term(term: Pointer, column: Pointer, rows: Pointer, count: int, opens: int) -> None:
    """Move a column into the siblings' sum, or begin the sum with it."""
    for i in range(count):
        term[i] = column[rows[i]] if opens else term[i] + column[rows[i]]
        column[rows[i]] = 0.0


@routine
def eliminate_tail(layout: Record, indices: Pointer, factor: Pointer, u: Pointer, packed: Pointer) -> None:
    pivot, height = indices + layout.pivot + layout.tail, layout.steps - layout.tail
    count = indices + layout.height + layout.tail
    for i in range(height):
        packed[i] = u[pivot[i]]
    for j in range(layout.pivots - layout.tail):
        column = factor + indices[layout.value_at + layout.tail + j]
        subtract_multiple(packed + (j + 1), packed[j] * factor[layout.tail + j], column, count[j])
    for i in range(height):
        u[pivot[i]] = packed[i]


@routine
def substitute_tail(layout: Record, indices: Pointer, factor: Pointer, u: Pointer, packed: Pointer) -> None:
    pivot, height = indices + layout.pivot + layout.tail, layout.steps - layout.tail
    count = indices + layout.height + layout.tail
    for i in range(height):
        packed[i] = u[pivot[i]]
    for j in range(layout.pivots - layout.tail - 1, -1, -1):
        column = factor + indices[layout.value_at + layout.tail + j]
        packed[j] = (packed[j] - dot(column, packed + (j + 1), count[j])) * factor[layout.tail + j]
        u[pivot[j]] = packed[j]
