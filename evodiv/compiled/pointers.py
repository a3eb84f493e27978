"""Low-level calls that Numba lacks: functions by their address, and counters shared by threads."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)


@intrinsic
def call_address(typing_context: Any, address: Any, words: Any) -> Any:
    """Call the C function at `address` with a tuple of integers and bundles, and return its word.

    Reaching growth maps, methods of summation and users' functions by address lets them all share
    the one cached engine, and leaves uncompiled those that a run does not use.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(_WORD, [context.get_value_type(word) for word in words])
        function = builder.inttoptr(arguments[0], prototype.as_pointer())
        values = [builder.extract_value(arguments[1], k) for k in range(len(words))]
        return builder.call(function, values)

    return types.int64(types.int64, words), generate


def call(address: int, *words: Any) -> int:
    """`call_address` for Python, which needs nothing compiled. Arrays pass as their addresses."""
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * len(words))(int(address))
    return function(*map(_word, words))


def _word(value: Any) -> int:
    return int(value.ctypes.data if hasattr(value, "ctypes") else getattr(value, "_address", value))


@intrinsic(prefer_literal=True)
def numbers_at(typing_context: Any, pointer: Any, count: Any) -> Any:
    """A tuple of the first `count` values that a pointer points to. The count is a constant."""
    numbers = types.UniTuple(pointer.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(arguments[0], context.get_value_type(numbers).as_pointer())
        return builder.load(place, align=8)

    return numbers(pointer, count), generate


def _counter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def atomic_read(typing_context: Any, counters: Any, index: Any) -> Any:
    """counters[index], and with it all that other threads wrote before they changed it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, arguments), "seq_cst", 8)

    return types.int64(counters, types.intp), generate


@intrinsic
def atomic_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to counters[index] in one step, and return its old value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = _counter(context, builder, signature, arguments)
        return builder.atomic_rmw("add", counter, arguments[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), generate


@intrinsic
def atomic_replace(typing_context: Any, counters: Any, index: Any, old: Any, new: Any) -> Any:
    """Set counters[index] to `new` if it is still `old`, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = _counter(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(counter, *arguments[2:], "seq_cst"), 1)

    return types.boolean(counters, types.intp, types.int64, types.int64), generate
