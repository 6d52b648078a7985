"""SIMD arithmetic for numba. With `pointers`, this holds all the low-level tricks.

A *vector* holds one number for each of the nodes in a block, and every operator acts on all its lanes at once.
`Lanes` points at consecutive vectors, so `x[j] -= a[k] * y[i]` updates a whole block. LLVM maps a vector to
whatever SIMD registers the CPU has. A kernel is written once, and compiled for each width that is needed.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from bqdask.jit.checked import accessed
from bqdask.jit.pointers import DOUBLES, pointer_into

WIDTHS = 1, 4, 8  # the widest vector is one cache line
# A block's lane numbers, by its width. The tuple's length is part of its type, which is how a kernel learns it.
LANE_NUMBERS = {width: tuple(range(width)) for width in WIDTHS}

# These exist only inside kernels.
Vector: TypeAlias = Any
Lanes: TypeAlias = Any

_DOUBLE, _INT32 = ir.DoubleType(), ir.IntType(32)


class _PerLane(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}({width})")


class VectorType(_PerLane):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None


class MaskType(_PerLane):
    pass


class LanesType(_PerLane):
    pass


def _represent(kind: type, llvm_type: Callable[[int], Any]) -> None:
    @register_model(kind)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, llvm_type(numba_type.width))


_represent(VectorType, lambda width: ir.VectorType(_DOUBLE, width))
_represent(MaskType, lambda width: ir.VectorType(ir.IntType(1), width))
_represent(LanesType, lambda width: ir.VectorType(_DOUBLE, width).as_pointer())


@lower_cast(types.Float, VectorType)
def _broadcast(context: Any, builder: Any, _: Any, vector: Any, number: Any) -> Any:
    first = builder.insert_element(context.get_value_type(vector)(ir.Undefined), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, vector.width)(None))


def _vector_among(*operands: Any) -> Any:
    if all(isinstance(operand, VectorType | types.Float) for operand in operands):
        return next((operand for operand in operands if isinstance(operand, VectorType)), None)
    return None


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    vector = operands[0].type
    signature = ir.FunctionType(vector, [vector] * len(operands))
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{vector.count}f64", (), signature)
    return builder.call(function, operands)


def _binary(functions: list[Any], emit: Callable[..., Any], result: type = VectorType) -> None:
    def typer(left: Any, right: Any) -> Any:
        vector = _vector_among(left, right)
        return vector and result(vector.width)(vector, vector)

    for function in functions:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, VectorType, VectorType)(lambda _, builder, __, args: emit(builder, *args))


def _unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda operand: _vector_among(operand))
    lower_builtin(function, VectorType)(lambda _, builder, __, args: emit(builder, *args))


def maximum(left: Vector, right: Vector) -> Vector:
    """The larger in each lane. A NaN on the right is kept."""
    return left if left > right else right


def minimum(left: Vector, right: Vector) -> Vector:
    """The smaller in each lane. A NaN on the right is kept."""
    return left if left < right else right


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


_FUSE = ("contract",)
_binary([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_binary([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_binary([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_binary([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))
_binary([operator.gt], lambda builder, a, b: builder.fcmp_ordered(">", a, b), MaskType)
_binary([maximum], _larger)
type_callable(maximum)(lambda context: lambda left, right: left if left == right == types.float64 else None)
lower_builtin(maximum, types.float64, types.float64)(lambda _, builder, __, args: _larger(builder, *args))
_binary([minimum], lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(abs, lambda builder, a: _llvm(builder, "fabs", a))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, rounded in the same way wherever it is written."""
    vector = _vector_among(a, b, c)
    return vector(vector, vector, vector), lambda _, builder, __, args: _llvm(builder, "fmuladd", *args)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    vector = VectorType(mask.width)
    return vector(mask, vector, vector), lambda _, builder, __, args: builder.select(*args)


@intrinsic
def between(_: Any, first: Any, last: Any, like: Any) -> Any:
    """The mask of the lanes in `range(first, last)`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = VectorType(like.width)
        lane = context.get_value_type(vector)([float(lane) for lane in range(like.width)])
        low, high = (_broadcast(context, builder, None, vector, end) for end in args[:2])
        return builder.and_(builder.fcmp_ordered(">=", lane, low), builder.fcmp_ordered("<", lane, high))

    return MaskType(like.width)(types.float64, types.float64, like), emit


def _reduction(combine: Callable[..., Any]) -> Any:
    def reduce(_: Any, mask: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value, width = builder.select(*args, args[1].type(None)), mask.width
            while width := width // 2:
                index = ir.VectorType(_INT32, width)
                low, high = (index(list(range(start, start + width))) for start in (0, width))
                value = combine(builder, *(builder.shuffle_vector(value, value, half) for half in (low, high)))
            return builder.extract_element(value, _INT32(0))

        return types.float64(mask, VectorType(mask.width)), emit

    return intrinsic(reduce)


# Both take a mask and a vector, and count a lane outside the mask as zero.
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)


def _on_lanes(result: Callable[[Any], Any]) -> Callable[..., Any]:
    def typer(lanes: Any, index: Any) -> Any:
        fits = isinstance(lanes, LanesType) and isinstance(index, types.Integer)
        return result(lanes)(lanes, types.intp) if fits else None

    return lambda context: typer


type_callable(operator.add)(_on_lanes(lambda lanes: lanes))
type_callable(operator.getitem)(_on_lanes(lambda lanes: VectorType(lanes.width)))


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    def typer(lanes: Any, index: Any, value: Any) -> Any:
        return types.none(lanes, types.intp, VectorType(lanes.width)) if isinstance(lanes, LanesType) else None

    return typer


@lower_builtin(operator.add, LanesType, types.Integer)
def _advance(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [args[1]], inbounds=True)


@lower_builtin(operator.getitem, LanesType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    # These loops are short and already vectorized: unrolling them only costs time, above all compile time.
    builder.function.attributes.add("optsize")
    return builder.load(accessed(context, builder, _advance(context, builder, signature, args), "reads"), align=8)


@lower_builtin(operator.setitem, LanesType, types.Integer, VectorType)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], accessed(context, builder, _advance(context, builder, signature, args), "writes"), align=8)


@intrinsic
def lanes_at(_: Any, address: Any, offset: Any, like: Any) -> Any:
    """The vectors that start `offset` doubles into an array. `like` is other Lanes, or the lane numbers."""
    return pointer_into(LanesType(like.width if isinstance(like, LanesType) else len(like)), 8, like)


@intrinsic
def width_of(_: Any, lanes: Any) -> Any:
    return types.intp(lanes), lambda *_: ir.IntType(64)(lanes.width)


@intrinsic
def prefetch(_: Any, lanes: Any) -> Any:
    """Start a vector on its way into the second-level cache. Any address will do. Narrow blocks gain nothing."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if lanes.width > 1:
            address = builder.bitcast(args[0], ir.IntType(8).as_pointer())
            prototype = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
            function = builder.module.declare_intrinsic("llvm.prefetch.p0", (), prototype)
            builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])

    return types.none(lanes), emit


@intrinsic
def scalars(_: Any, lanes: Any) -> Any:
    """The same memory, as plain numbers."""
    return DOUBLES(lanes), lambda _, builder, __, args: builder.bitcast(args[0], _DOUBLE.as_pointer())
