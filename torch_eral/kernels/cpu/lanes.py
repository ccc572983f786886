"""A SIMD vector type for numba kernels.

LLVM does not vectorise an argmin or a search that stops early. Explicit vectors do, on any CPU,
and round as IEEE 754 says: no fastmath, no fused multiply-add. Loads and stores are unchecked:
make their arrays with `new_table`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from torch_eral.kernels.cpu.internals import borrowed, cgutils

WIDTH = 16
ALL_LANES = 2**WIDTH - 1
CACHE_LINE = 64  # bytes; a load that straddles two takes twice as long
MOST_UNROLLED = 5  # objectives
_INT32 = ir.IntType(32)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
intrinsic: Decorator = extending.intrinsic
register_jitable: Decorator = extending.register_jitable
overload: Callable[..., Decorator] = extending.overload


class Lanes(types.Type):  # type: ignore[misc]
    """``WIDTH`` floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


@intrinsic
def padded(typing: Any, count: Any) -> Any:
    """That count, rounded up to whole vectors."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.add(args[0], args[0].type(WIDTH - 1))
        return builder.and_(above, above.type(-WIDTH))

    return types.int64(types.int64), build


@intrinsic
def _aligned(typing: Any, matrix: Any) -> Any:
    """The matrix moved up to the next cache line, which its last row must leave room for."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(matrix)(context, builder, args[0])
        address = builder.ptrtoint(view.data, cgutils.intp_t)
        address = builder.add(address, address.type(CACHE_LINE - 1))
        view.data = builder.inttoptr(
            builder.and_(address, address.type(-CACHE_LINE)), view.data.type
        )
        return borrowed(context, builder, matrix, view)

    return matrix(matrix), build


@register_jitable
def new_table(rows: int, columns: int, like: Any) -> Any:
    """An unfilled matrix of that array's dtype, whose padded rows start on cache lines."""
    return _aligned(np.empty((rows + 1, padded(columns if columns else 1)), like.dtype))


def unrolled(n_obj: int) -> tuple[bool, ...]:
    """An argument whose type holds k. A kernel is then compiled for that k, with its loops over
    the objectives unrolled, which is several times faster. One kernel serves all larger k."""
    return (True,) * (n_obj if n_obj <= MOST_UNROLLED else 1)


@register_jitable
def objectives(unrolling: Any, n_obj: int) -> Any:
    """k, as a constant if `unrolled` made it one."""
    return np.uint64(len(unrolling) if len(unrolling) > 1 else n_obj)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    row, column = (context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2))
    view = context.make_array(array)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, array, view, [row, column])
    return builder.bitcast(pointer, context.get_value_type(Lanes(array.dtype)).as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """``array[row, column : column + WIDTH]`` of a C-contiguous matrix."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return Lanes(array.dtype)(array, row, column), build


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=4)

    return types.void(array, row, column, Lanes(array.dtype)), build


@intrinsic
def copy_row(typing: Any, source: Any, run: Any, row: Any, target: Any, place: Any) -> Any:
    """``target[run, place] = source[run, row]`` for C-contiguous ``[B, M, d]``, as one memcpy."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = []
        for array, index in ((args[3], args[4]), (args[0], args[2])):
            view = context.make_array(source)(context, builder, array)
            indices = [args[1], index, context.get_constant(types.intp, 0)]
            pointers.append(cgutils.get_item_pointer(context, builder, source, view, indices))
        width = builder.extract_value(view.shape, 2)
        cgutils.raw_memcpy(builder, *pointers, width, source.dtype.bitwidth // 8)

    return types.void(source, types.uint64, types.uint64, source, types.uint64), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One float in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        return _shuffle(builder, builder.insert_element(empty, args[0], _INT32(0)), [0] * WIDTH)

    return Lanes(value)(value), build


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``left < right``, else ``otherwise``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return then(left, left, then, then), build


@intrinsic
def less_bits(typing: Any, left: Any, right: Any) -> Any:
    """An integer whose bit i says whether ``left < right`` in lane i."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), build


@intrinsic
def bit_length(typing: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(ir.IntType(64)(64), builder.ctlz(args[0], ir.IntType(1)(0)))

    return types.int64(types.int64), build


def _define_function(instruction: str) -> Callable[..., Any]:
    @intrinsic
    def apply(typing: Any, lanes: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind, name = args[0].type, f"llvm.{instruction}.v{WIDTH}f{lanes.dtype.bitwidth}"
            declared = ir.FunctionType(kind, [kind])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, declared, name), args
            )

        return lanes(lanes), build

    return apply


root, rounded = _define_function("sqrt"), _define_function("rint")


@intrinsic
def smallest(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, half = args[0], WIDTH // 2
        while half:
            low = _shuffle(builder, vector, list(range(half)))
            high = _shuffle(builder, vector, list(range(half, 2 * half)))
            vector, half = (
                builder.select(builder.fcmp_ordered("<", low, high), low, high),
                half // 2,
            )
        return builder.extract_element(vector, _INT32(0))

    return lanes.dtype(lanes), build


def _define_choice(comparison: str) -> Callable[..., Any]:
    """Intrinsics, since numba would compile a function by itself for each dtype."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *args), *args)

        return left(left, left), build

    return apply


lesser, greater = _define_choice("<"), _define_choice(">")


def _define_arithmetic(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return left(left, left), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the annotations
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None

    overload(symbol)(choose)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
