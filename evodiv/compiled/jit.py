"""The one place that decides how kernels are compiled."""

import functools
import os
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import codegen, compiler, registry

from evodiv.compiled.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Sums vectorise only if they may be reordered and fused. The flags that assume there is no NaN or
# infinity stay off, because kernels must be able to notice both.
_SUM_FLAGS = {"reassoc", "contract"}
_ORDERED_FLAGS = {"contract"}
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile a function whose sums may be reordered for speed."""
    return _cached(function, fastmath=_SUM_FLAGS)


def ordered_kernel(function: F) -> F:
    """Compile a function whose arithmetic must happen in the order written."""
    return _cached(function, fastmath=_ORDERED_FLAGS, _nrt=True)


def inlined(function: F) -> F:
    """Compile a small function, in the order written, into its callers so their loops vectorise."""
    return _cached(function, fastmath=_ORDERED_FLAGS, forceinline=True)


def lean_kernel(function: F) -> F:
    """An `ordered_kernel` that allocates nothing, and so need not count references to arrays."""
    return _cached(function, fastmath=_ORDERED_FLAGS, _nrt=False, no_cfunc_wrapper=True)


def addressed(function: F) -> F:
    """A `lean_kernel` that other kernels call by its `address`, which is when it is compiled."""
    return _cached(function, fastmath=_ORDERED_FLAGS, _nrt=False, no_cpython_wrapper=True)


@functools.cache
def address(function: Any, *signature: Any) -> int:
    """Where an `addressed` kernel lies, compiled for these types of argument."""
    function.compile(signature)
    result = function.overloads[signature]
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def variant(function: Any, name: str, module: str | None = None, **scope: Any) -> Any:
    """A copy of a function that sees other globals. The disk cache knows it by the name given."""
    scope = function.__globals__ | scope
    copy = FunctionType(function.__code__, scope, name, function.__defaults__, function.__closure__)
    copy.__module__, copy.__qualname__ = module or function.__module__, name
    return copy


def inner_kernel(function: F) -> F:
    """A `lean_kernel` that only other kernels can call.

    Numba optimises a function and makes machine code for it again inside each of its callers, and
    theirs. An inner kernel skips that, and is finished only in the kernel that Python calls.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    compiled = numba.njit(function, fastmath=_ORDERED_FLAGS, pipeline_class=_Unfinished, **options)
    if isinstance(compiled, registry.CPUDispatcher):
        compiled.__class__ = _InnerDispatcher
    return compiled


def _cached(function: F, **options: Any) -> F:
    compiled = numba.njit(function, **_OPTIONS, **options)
    if function.__module__.startswith("evodiv.") and not os.environ.get("EVODIV_NO_CACHE"):
        compiled._cache = KernelCache(function)
    return compiled


class _InnerDispatcher(registry.CPUDispatcher):
    def __call__(self, *arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"{self.__name__} is an inner kernel: call it from another kernel")

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile the kernel anew for each constant that it is given."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


class _UnfinishedLibrary(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into other code."""

    @property
    def codegen(self) -> Any:
        return self  # there is no machine code whose environment could be set

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Unfinished(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)
