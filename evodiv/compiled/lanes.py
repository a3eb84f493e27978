"""Eight numbers that the processor adds or multiplies at once.

The competition sums are written on these instead of leaving the compiler to vectorise them. That
fixes the order of every addition, which exact resume relies on, and keeps sums in registers.
LLVM maps the eight lanes onto whatever vector width the machine has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from evodiv.compiled.jit import inlined, inner_kernel

LANES = 8
_PADDING = 16


@inlined
def padded(count: int) -> int:
    """`count` rounded up to whole cache lines of float32, so that no loop has a remainder."""
    return (count + _PADDING - 1) & -_PADDING


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_data_type(array.dtype), LANES)
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """Eight values of a contiguous array, from flat index `start`. Integers become float32."""
    whole = isinstance(array.dtype, types.Integer)
    lanes = _Lanes(types.float32 if whole else array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_pointer(context, builder, signature, arguments), align=1)
        if not whole:
            return values
        widen = builder.sext if array.dtype.signed else builder.zext
        values = widen(values, ir.VectorType(ir.IntType(32), LANES))
        return builder.sitofp(values, context.get_value_type(lanes))

    return lanes(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, values: Any) -> Any:
    """Write eight values into a contiguous array, from flat index `start`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, _Lanes(array.dtype)), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, start: Any) -> Any:
    """Ask for the cache line at a flat index ahead of its use. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        for_reading, keep_near, as_data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        prototype = ir.FunctionType(ir.VoidType(), [place.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [place, for_reading, keep_near, as_data])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _shuffled(builder: Any, values: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(values, values, mask)


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """One number in all eight lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _Lanes(value)(value), generate


@intrinsic
def total(typing_context: Any, lanes: Any) -> Any:
    """The sum of the eight lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = arguments[0]
        for gap in (4, 2, 1):
            partners = _shuffled(builder, values, [lane ^ gap for lane in range(LANES)])
            values = builder.fadd(values, partners)
        return builder.extract_element(values, ir.IntType(32)(0))

    return lanes.dtype(lanes), generate


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return left(left, right), generate

    def select(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, _Lanes) and left == right else None

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True}, strict=False)(select)


_define((operator.add, operator.iadd), "fadd")
_define((operator.mul, operator.imul), "fmul")


@intrinsic
def apply_to_each(
    typing_context: Any, function: Any, values: Any, count: Any, constants: Any, out: Any
) -> Any:
    """out[s] = function(values[s], *constants) for s below `count`, sixteen values at a time.

    `values` and `out` are pointers.
    A power is a long chain of steps that each wait for the last. Left to itself, the compiler works
    on four values at a time, which leaves the processor half idle.
    """
    inner = typing_context.resolve_function_type(function, (types.float64, *constants), {})

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, target = arguments[1], arguments[4]
        call, rest = (
            context.get_function(function, inner),
            cgutils.unpack_tuple(builder, arguments[3]),
        )
        with cgutils.for_range(builder, arguments[2]) as loop:
            result = call(builder, [builder.load(builder.gep(source, [loop.index])), *rest])
            result = context.cast(builder, result, inner.return_type, types.float64)
            builder.store(result, builder.gep(target, [loop.index]))
            last_block = builder.block
        module = builder.module
        width = module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(_PADDING)])
        once = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)])
        hints = ir.MDValue(module, [], name=str(len(module.metadata)))
        hints.operands = (hints, width, once)  # LLVM wants a loop's hints to name themselves first
        last_block.terminator.set_metadata("llvm.loop", hints)
        return context.get_dummy_value()

    return types.void(function, values, types.intp, constants, out), generate


@inner_kernel
def dot(left: Any, right: Any, slots: int) -> float:
    lanes = spread(0.0)
    for p in range(0, slots, LANES):
        lanes += load(left, p) * load(right, p)
    return total(lanes)
