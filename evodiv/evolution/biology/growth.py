"""Compiles a growth map into a loop: from each load to the factor by which a density changes."""

import functools
from typing import Any

import numba

from evodiv.compiled.jit import address, addressed, inlined, variant
from evodiv.compiled.lanes import apply_to_each, padded
from evodiv.compiled.pointers import numbers_at
from evodiv.compiled.vectormath import exp, log, single_power
from evodiv.evolution.models.keys import GrowthMap

# Each map's copy of a loop sees its own values of these two.
_map: Any = None
_CONSTANTS = 0


def loop_address(growth: GrowthMap) -> int:
    """The address of a map's loop over the phenotypes."""
    loop = _loop(growth.function, len(growth.constants), growth.remembers)
    return address(loop, numba.int64, *[numba.types.CPointer(numba.float64)] * 4)


@functools.cache
def _loop(function: Any, constants: int, remembers: bool) -> Any:
    name = function.__name__
    compiled = inlined(variant(function, name, exp=exp, log=log, single_power=single_power))
    loop = _with_memory if remembers else _without_memory
    return addressed(
        variant(loop, f"{name}_loop", function.__module__, _map=compiled, _CONSTANTS=constants)
    )


def _without_memory(count: int, constants: Any, loads: Any, factors: Any, _: Any) -> int:
    apply_to_each(_map, loads, padded(count), numbers_at(constants, _CONSTANTS), factors)
    return 1


def _with_memory(count: int, constants: Any, loads: Any, factors: Any, memory: Any) -> int:
    values = numbers_at(constants, _CONSTANTS)
    for s in range(padded(count)):
        factors[s], memory[s] = _map(loads[s], memory[s], *values)
    return 1
