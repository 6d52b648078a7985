"""scipy's BLAS, called from kernels."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

for _name in ("dgemm", "daxpy", "ddot"):
    binding.add_symbol(f"bqdask_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name))

_SIZE, _ONE, _DOUBLE = types.int32, ir.IntType(32)(1), ir.DoubleType()


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Fortran takes every argument by reference."""
    passed = [value if value.type.is_pointer else cgutils.alloca_once_value(builder, value) for value in arguments]
    prototype = ir.FunctionType(result, [value.type for value in passed])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"bqdask_{name}"), passed)


@intrinsic
def subtract_product(_: Any, m: Any, n: Any, k: Any, a: Any, lda: Any, b: Any, c: Any, ldc: Any) -> Any:
    """C -= A B', by columns, where C is m x n and B is n x k with no gaps."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        m, n, k, a, lda, b, c, ldc = args
        plain, transposed = (ir.IntType(8)(ord(letter)) for letter in "NT")
        _call(
            builder, "dgemm", ir.VoidType(), plain, transposed, m, n, k, _DOUBLE(-1), a, lda, b, n, _DOUBLE(1), c, ldc
        )

    return types.none(_SIZE, _SIZE, _SIZE, a, _SIZE, b, c, _SIZE), emit


@intrinsic
def subtract_multiple(_: Any, y: Any, alpha: Any, x: Any, n: Any) -> Any:
    """y -= alpha x"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        y, alpha, x, n = args
        _call(builder, "daxpy", ir.VoidType(), n, builder.fneg(alpha), x, _ONE, y, _ONE)

    return types.none(y, types.float64, x, _SIZE), emit


@intrinsic
def dot(_: Any, x: Any, y: Any, n: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, n = args
        return _call(builder, "ddot", _DOUBLE, n, x, _ONE, y, _ONE)

    return types.float64(x, y, _SIZE), emit
