"""Shortens Numba's work on our kernels, which a machine's first run has to wait for."""

import functools
import gc
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler, compiler_machinery, ir, registry
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, IRProcessing
from numba.extending import intrinsic


class _LeanLibrary(codegen.JITCodeLibrary):
    """Optimises once. Numba's two earlier passes serve to prune the counting of references."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _UnfinishedLibrary(_LeanLibrary):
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


class _ApartLibrary(_UnfinishedLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
                function.attributes.add("optsize")
        super().add_ir_module(module)


class Uncollected(compiler.Compiler):
    """Numba's own compiler, without collecting garbage among its millions of small objects."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class Lean(Uncollected):
    """For kernels without closures or array expressions, whose `min` and `max` are of numbers."""

    library: Any = _LeanLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        needless = (InlineClosureLikes, NopythonRewrites)
        passes.passes = [entry for entry in passes.passes if entry[0] not in needless]
        passes.add_pass_after(_PlainExtremes, IRProcessing)
        passes.finalize()
        return [passes]


class Unfinished(Lean):
    """Numba optimises a function and makes machine code for it again inside each of its callers,
    and theirs. This leaves both to the kernel that Python calls.
    """

    library = _UnfinishedLibrary


class Apart(Lean):
    """`Unfinished`, but kept out of its callers, with loops neither unrolled nor vectorised."""

    library = _ApartLibrary


class InnerDispatcher(registry.CPUDispatcher):
    def __call__(self, *arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"{self.__name__} is an inner kernel: call it from another kernel")

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile the kernel anew for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def _extreme(order: str) -> Any:
    def extreme(typing_context: Any, *values: Any) -> Any:
        values = tuple(map(types.unliteral, values))
        kind = typing_context.unify_types(*values)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def better(a: Any, b: Any) -> Any:
                if isinstance(kind, types.Float):
                    return builder.select(builder.fcmp_ordered(order, b, a), b, a)
                compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
                return builder.select(compare(order, b, a), b, a)

            numbers = (builder.extract_value(arguments[0], k) for k in range(len(values)))
            pairs = zip(numbers, values, strict=True)
            return functools.reduce(better, (context.cast(builder, *pair, kind) for pair in pairs))

        numbers = len(values) > 1 and isinstance(kind, types.Integer | types.Float)
        return (kind(types.StarArgTuple.from_types(values)), generate) if numbers else None

    return intrinsic(extreme)


_EXTREMES = {"min": _extreme("<"), "max": _extreme(">")}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _PlainExtremes(compiler_machinery.FunctionPass):
    """Numba compiles a whole function for each kind of `min` and `max`. A comparison will do."""

    _name = "evodiv_plain_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                found = statement.value
                if isinstance(found, ir.Global) and (found.value is min or found.value is max):
                    found.value = _EXTREMES[found.value.__name__]
        return True
