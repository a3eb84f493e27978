"""Turns any model's equations into a function of one fixed type, `rates(state, slope, words)`.

The integrators then compile once for all models, and a new model costs only its own equations.
What differs between models, the tuple of constants, travels as raw 64-bit words.
"""

import functools
import hashlib
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.core.types.function_type import CompileResultWAP
from numba.extending import intrinsic, is_jitted

from evodiv.compiled.jit import inlined, kernel, ordered_kernel, variant
from evodiv.compiled.vectormath import exp
from evodiv.continuous.integrators.problem import Problem
from evodiv.errors import InputError
from evodiv.model import Floats

# Rarer species count as this rare in the equations, which keeps ratios of abundances finite and
# products clear of slow subnormal numbers. Their ln N goes on falling regardless.
LEAST_LOG = -600.0

_SIGNATURE = (numba.float64[::1], numba.float64[::1], numba.int64[::1])
# Each model's copy of `_rates` sees its own values of these two.
_equations: Any = None
_unpack: Any = None


class Rates:
    """The rate of change of a system's state, which holds ln N and then the resources."""

    def __init__(self, system: Problem) -> None:
        self.system = system
        self.constants = tuple(map(_constant, system.constants))
        if not (is_jitted(system.equations) or system.equations.__module__.startswith("evodiv.")):
            self._try_uncompiled()
        levels = np.empty(system.abundances.size + system.resources.size)
        immigration = np.full(system.logarithms, system.immigration, dtype=np.float64)
        layout = (system.abundances.size, system.logarithms, immigration)
        self._packed = (levels, *layout, self.constants)  # keeps alive what the words point to
        self.words = np.array(_words(self._packed), dtype=np.int64)
        try:
            self._equations, self.direct, self.function = _compiled(
                system.equations, numba.typeof(self._packed)
            )
        except NumbaError as error:
            raise InputError(
                f"Numba cannot compile {system.equations.__name__}. Use only numbers, loops, math "
                f"and NumPy in it, and decorate what it calls with numba.njit.\n{error}"
            ) from None

    def __call__(self, state: Floats) -> Floats:
        slope = np.empty_like(state)
        self.direct(state, slope, self.words)
        return slope

    def growth(self, abundances: Floats, resources: Floats) -> Floats:
        """Per-capita growth rates without immigration, of absent species too."""
        return self.growth_and_change(abundances, resources)[0]

    def growth_and_change(self, abundances: Floats, resources: Floats) -> tuple[Floats, Floats]:
        """Both outputs of the equations, at any abundances and resource levels."""
        growth, change = np.zeros(len(abundances)), np.zeros(len(resources))
        self._equations(np.array(abundances), np.array(resources), growth, change, *self.constants)
        return growth, change

    def _try_uncompiled(self) -> None:
        """Compiled code does not check its indices, so let Python have the first go."""
        starts = self.system.abundances.copy(), self.system.resources.copy()
        with np.errstate(all="ignore"):
            result = self.system.equations(*starts, *map(np.zeros_like, starts), *self.constants)
        if result is not None:
            raise InputError(
                f"{self.system.equations.__name__} returns a value. Write the rates into its third "
                "and fourth arguments instead, as in growth[0] = ... or growth[:] = ..."
            )


@inlined
def _fill_levels(state: Floats, levels: Floats, logarithms: int) -> None:
    for i in range(logarithms):
        level = exp(LEAST_LOG if state[i] < LEAST_LOG else state[i])
        levels[i] = 0.0 if state[i] == -np.inf else level
    for j in range(logarithms, state.size):
        levels[j] = state[j]


def _rates(state: Floats, slope: Floats, words: Any) -> None:
    levels, species, logarithms, immigration, constants = _unpack(words.ctypes.data)
    _fill_levels(state, levels, logarithms)
    for i in range(slope.size):
        slope[i] = 0.0
    _equations(levels[:species], levels[species:], slope[:species], slope[species:], *constants)
    for i in range(logarithms):
        slope[i] = 0.0 if levels[i] == 0 else slope[i] + immigration[i] / levels[i]


@functools.cache
def _compiled(equations: Any, packed: Any) -> tuple[Any, Any, Any]:
    """The equations, the rates as Python calls them, and the rates as kernels take them."""

    @intrinsic
    def unpack(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = builder.inttoptr(arguments[0], context.get_value_type(packed).as_pointer())
            return builder.load(pointer)

        return packed(address), generate

    name = f"{equations.__name__}_{hashlib.sha256(str(packed).encode()).hexdigest()[:12]}"
    module = equations.__module__
    if not is_jitted(equations):
        equations = kernel(variant(equations, name))
    rates = variant(_rates, f"{name}_rates", module, _equations=equations, _unpack=unpack)
    rates = ordered_kernel(rates)
    rates.compile(_SIGNATURE)
    return equations, rates, CompileResultWAP(rates.overloads[_SIGNATURE])


def _constant(value: Any) -> Any:
    if np.ndim(value) == 0:
        return int(value) if isinstance(value, int | np.integer | np.bool_) else float(value)
    array = np.ascontiguousarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"A System's constants must be numbers or arrays of them, not {value!r}.")
    return array


def _words(value: Any) -> list[int]:
    """A value as Numba lays it out in memory; for arrays, see Numba's _arraystruct.h."""
    if isinstance(value, tuple):
        return [word for item in value for word in _words(item)]
    if isinstance(value, np.ndarray):
        unowned = [0, 0]
        sizes = [value.size, value.itemsize]
        return [*unowned, *sizes, value.ctypes.data, *value.shape, *value.strides]
    return [value if isinstance(value, int) else int(np.float64(value).view(np.int64))]
