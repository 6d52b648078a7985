"""The dense tail of a lone node's factorization, on BLAS.

LAPACK's own factorizations do not serve: they stop at a pivot that rounding has ruined, or permute.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from bqdask.bq.pivots import safe_pivot
from bqdask.bq.pointers import Pointer, Record
from bqdask.jit import routine

# Columns eliminated between two matrix products: wide enough for BLAS, narrow enough to stay in cache.
STRIP = 32

binding.add_symbol("bqdask_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


@intrinsic
def _subtract_product(_: Any, m: Any, n: Any, k: Any, a: Any, lda: Any, b: Any, c: Any, ldc: Any) -> Any:
    """C -= A B', by columns, where C is m x n and B is n x k with no gaps."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        m, n, k, a, lda, b, c, ldc = args
        plain, transposed = (ir.IntType(8)(ord(letter)) for letter in "NT")
        minus, plus = ir.DoubleType()(-1.0), ir.DoubleType()(1.0)
        passed = [
            value if value.type.is_pointer else cgutils.alloca_once_value(builder, value)
            for value in (plain, transposed, m, n, k, minus, a, lda, b, n, plus, c, ldc)
        ]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, "bqdask_dgemm"), passed)

    size = types.int32
    return types.none(size, size, size, a, size, b, c, size), emit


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
        last = min(first + STRIP, columns if first < columns else height)
        width, done = last - first, min(first, columns)
        for k in range(done):
            for j in range(width):
                scaled[k * width + j] = tail[k * height + first + j] * reciprocal[k]
        if first < columns:
            target, stride = tail + first * (height + 1), height
        else:
            stride = height - columns
            target = term + (first - columns) * (stride + 1)
        _subtract_product(height - first, width, done, tail + first, height, scaled, target, stride)

        for j in range(first, min(last, columns)):
            column = tail + j * height
            for k in range(first, j):
                earlier = tail + k * height
                multiplier = earlier[j] * reciprocal[k]
                for i in range(j, height):
                    column[i] -= multiplier * earlier[i]
            inverse = 1.0 / safe_pivot(column[j], reciprocal[j], 1.0 if pivot[j] < layout.rows else -1.0)
            reciprocal[j] = inverse
            for i in range(j + 1, columns):
                reciprocal[i] += abs(column[i] * column[i] * inverse)
        first = last


_lock = threading.Lock()
_limits: list[Any] = []  # one for each running task; the first remembers the setting to restore


def single_threaded_blas(needed: bool) -> AbstractContextManager[None]:
    """Dask supplies the parallelism, and the same bits need the same order of summation."""
    return _limited() if needed else nullcontext()


@contextmanager
def _limited() -> Iterator[None]:
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
