"""Compiles a user's function and its helpers, with exp, log and powers that vectorise."""

import inspect
import math
import operator
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes
from numba.extending import overload

from evodiv.compiled import vectormath
from evodiv.evolution.biology.binding import Bound, Supplied
from evodiv.inputs.functions import outside_values

WORD, ARRAY = numba.int64, numba.types.CPointer(numba.float64)
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def inlinable(bound: Bound, pipeline: Any = compiler.Compiler) -> Any:
    """A compiled function of the leading arguments, the time, and the phenotype's own impact."""
    leading = [f"leading{k}" for k in range(bound.leading)]
    values = {f"value{k}": value for k, value in enumerate(bound.named.values())}
    named = [value.what if isinstance(value, Supplied) else name for name, value in values.items()]
    scope = values | {"function": _compiled(bound.function, pipeline)}
    call = f"lambda {', '.join(leading)}, time, impact: function({', '.join(leading + named)})"
    return numba.njit(eval(call, scope), forceinline=True, **_OPTIONS)


def c_function(loop: Callable[..., Any], *arguments: Any) -> Any:
    """The engine calls its `address`. It returns 0 if it raises."""
    return numba.cfunc(WORD(*arguments), **_OPTIONS)(loop)


def _compiled(function: Any, pipeline: Any, callers: tuple[Any, ...] = ()) -> Any:
    """Compile a function, and the plain Python helpers that it calls."""
    values = {
        name: _compiled(value, pipeline, (*callers, function))
        if _is_helper(value) and value not in (*callers, function)
        else value
        for name, value in outside_values(function).items()
    }
    code = function.__code__
    if not callers:  # it is given all its arguments by position
        code = code.replace(
            co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0
        )
    cells = tuple(types.CellType(values[name]) for name in code.co_freevars)
    twin = types.FunctionType(
        code, function.__globals__ | values, None, function.__defaults__ if callers else None, cells
    )
    return numba.njit(twin, forceinline=True, pipeline_class=pipeline, **_OPTIONS)


def _is_helper(value: Any) -> bool:
    return inspect.isfunction(value) and not str(value.__module__).startswith(("numpy", "numba"))


def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


def _exp(x: Any) -> Any:
    return np.exp(x)


def _log(x: Any) -> Any:
    return np.log(x)


def _vectorisable(plain: Callable[..., Any], fast: Callable[..., float]) -> None:
    """Compile `plain` as `fast` when its first argument is a float and any other is a number."""

    def choose(*arguments: Any) -> Any:
        numbers = all(isinstance(a, numba.types.Float | numba.types.Integer) for a in arguments)
        return fast if numbers and numba.float64 in arguments else plain

    overload(plain, strict=False, jit_options={"forceinline": True, **_OPTIONS})(choose)


def _fast_power(base: Any, exponent: Any) -> float:
    size = vectormath.exp(exponent * vectormath.log(abs(base)))
    half = 0.5 * exponent
    odd_or_broken = -size if np.floor(exponent) == exponent else math.nan
    size = (size if np.floor(half) == half else odd_or_broken) if base < 0 else size
    at_zero = 0.0 if exponent > 0 else (1.0 if exponent == 0 else math.inf)
    return at_zero if base == 0 else (size if base == base else math.nan)


def _rough_power(base: Any, exponent: Any) -> Any:
    return base**exponent


def _single_power(base: Any, exponent: Any) -> float:
    """Whoever uses this compares the map with the precise one first."""
    return vectormath.single_power(base, exponent) if base >= 0 else math.nan


def _fast_log(x: Any) -> float:
    return vectormath.log(x) if x > 0 else (-math.inf if x == 0 else math.nan)


_vectorisable(_power, _fast_power)
_vectorisable(_rough_power, _single_power)
_vectorisable(_exp, lambda x: vectormath.exp(x))
_vectorisable(_log, _fast_log)
_REPLACEMENTS = {
    ("pow", "math"): _power,
    ("power", "numpy"): _power,
    ("exp", "math"): _exp,
    ("exp", "numpy"): _exp,
    ("log", "math"): _log,
    ("log", "numpy"): _log,
}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _UseVectorMath(compiler_machinery.FunctionPass):
    """Swap **, exp and log for versions that vectorise. libm's would triple a generation's cost."""

    _name = "evodiv_use_vector_math"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                replacement, arguments = _replacement(state.func_ir, statement.value)
                if replacement is _power and isinstance(state.pipeline, Rough):
                    replacement = _rough_power
                if replacement is not None:
                    place = statement.loc
                    name = block.scope.redefine("$vector_math", place)
                    found = ir.Global(replacement.__name__, replacement, place)
                    block.body.insert(block.body.index(statement), ir.Assign(found, name, place))
                    statement.value = ir.Expr.call(name, arguments, (), place)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


def _replacement(function_ir: Any, value: Any) -> tuple[Any, list[Any]]:
    operation = value.op if isinstance(value, ir.Expr) else None
    if operation == "binop" and value.fn is operator.pow:
        return _power, [value.lhs, value.rhs]
    if operation == "call" and not value.kws:
        found = _REPLACEMENTS.get(ir_utils.guard(ir_utils.find_callname, function_ir, value))
        if found and found.__code__.co_argcount == len(value.args):
            return found, list(value.args)
    return None, []


class Vectorising(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UseVectorMath, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


class Rough(Vectorising):
    """With powers in single precision."""
