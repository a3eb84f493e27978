"""Checks the functions of an ecology, and compiles each into a C function that the engine calls.

A phenotype is a row: its traits, and then its impact. The conditions are a row too: the time, the
environment, and the resources. Each C function returns 1 if all its values were possible.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import literal_unroll
from numba.extending import overload

from evodiv.errors import RunError
from evodiv.evolution.biology.binding import Bound, Functions, described
from evodiv.evolution.biology.user_compiler import ARRAY, WORD, c_function, inlinable
from evodiv.evolution.environment.habitat import (
    GROWTH_FAULT,
    IMPACT_FAULT,
    STEP_FAULT,
    SUPPLY_FAULT,
)
from evodiv.evolution.models.environments import MAX_VARIABLES, Continuous, Environmental
from evodiv.model import Floats

_FAULTS = {IMPACT_FAULT: "impact", GROWTH_FAULT: "growth", SUPPLY_FAULT: "supply"}


class Ecology(Functions):
    def __init__(self, params: Environmental) -> None:
        super().__init__(params, params._ecology())
        self.continuous, self.resources = isinstance(params, Continuous), params._first_resources
        self.variables = self._rehearse(params)
        sizes = params.dimensions, self.variables, len(self.resources)
        builders: dict[str, Any] = {
            "impact": _impact_loop,
            "growth": _growth_loop,
            "supply": _supply_call,
        }
        self.addresses = {
            key: bound.compiled(builders[key], *sizes, self.continuous).address
            for key, bound in self.bound.items()
        }

    def _rehearse(self, params: Environmental) -> int:
        """Call each function at the start, and return the size of the environment."""
        x = params._space.start if params.initial is None else params.initial.values[0, :-1]
        x, time = params._space.confined(x), params.time_offset or 0.0
        impact = self._tried("impact", (x,), None, time=time).reshape(-1)
        arguments = (x, impact / 2, self.resources)
        growth = self.bound["growth"]
        found = self._tried(
            "growth", arguments[: growth.leading], (), time=time, impact=impact.copy()
        )
        if found < 0 and not self.continuous:
            raise growth.refusal(
                f"it gave {found:g}, but in generations it is a factor, 0 or more. For a rate, "
                'use model = "continuous-environment"'
            )
        if "supply" in self.bound:
            self._tried("supply", arguments[1:], self.resources.shape, time=time)
        return len(impact)

    def _tried(self, key: str, arguments: Any, shape: Any, **supplied: Any) -> Floats:
        bound = self.bound[key]
        value, after = bound.tried(*arguments, **supplied)
        if not all(map(np.array_equal, arguments, after)):
            raise bound.refusal("it changes an array that it is given. Work on a copy")
        several = value.ndim <= 1 and 1 <= value.size <= MAX_VARIABLES
        fits = several if shape is None else (value.shape or (1,) * len(shape)) == shape
        if not fits or not np.isfinite(value).all():
            wanted = (
                f"1 to {MAX_VARIABLES} finite numbers" if shape is None else "one finite number"
            )
            raise bound.refusal(
                f"at ({described(arguments)}) it gave {value.tolist()}. "
                f"Return {wanted}{' for each of initial_resources' * bool(shape)}"
            )
        return value

    def raise_fault(self, tally: Any, place: str = "") -> None:
        place = place or f"generation {tally['generation']:,}"
        if tally["fault"] == STEP_FAULT:
            raise RunError(
                f"The ecology cannot be followed past {place}: its steps have shrunk to nothing. "
                "A density or resource may be running to infinity, or a function may jump."
            )
        if key := _FAULTS.get(int(tally["fault"])):
            factor = ", 0 or more," * (key == "growth" and not self.continuous)
            raise RunError(
                f"{self.bound[key].place} raised an error, or gave an impossible value, at "
                f"{place}. Make it return finite numbers{factor} for every input, or keep the "
                "traits within trait_bounds."
            )


def _put(value: Any, out: Floats) -> bool:
    """Copy a number, a tuple or an array. False unless it is finite, and as long as `out`."""
    raise NotImplementedError


@overload(_put)
def _compiled_put(value: Any, out: Any) -> Any:
    def number(value: Any, out: Any) -> Any:
        out[0] = value
        return math.isfinite(out[0])

    def mixed(value: Any, out: Any) -> Any:
        k, finite = 0, True
        for item in literal_unroll(value):
            out[k] = item
            k, finite = k + 1, finite and math.isfinite(out[k])
        return finite

    def alike(value: Any, out: Any) -> Any:
        finite = len(value) == len(out)
        for k in range(len(out) if finite else 0):
            out[k] = value[k]
            finite = finite and math.isfinite(out[k])
        return finite

    chosen = number if isinstance(value, numba.types.Number) else alike
    chosen = mixed if isinstance(value, numba.types.Tuple) else chosen
    return chosen


def _impact_loop(bound: Bound, traits: int, variables: int, *_: Any) -> Any:
    compiled, width = inlinable(bound), traits + variables

    def impact(rows: Any, count: int, conditions: Any) -> int:
        table = numba.carray(rows, (count, width))
        for s in range(count):
            if not _put(compiled(table[s, :traits], conditions[0], 0.0), table[s, traits:]):
                return 0
        return 1

    return c_function(impact, ARRAY, WORD, ARRAY)


def _growth_loop(bound: Bound, traits: int, variables: int, resources: int, rates: bool) -> Any:
    compiled, width = inlinable(bound), traits + variables
    if not resources:
        inner = compiled
        compiled = numba.njit(lambda x, e, _, t, own: inner(x, e, t, own), forceinline=True)

    def growth(rows: Any, count: int, conditions: Any, out: Any) -> int:
        table, now = (
            numba.carray(rows, (count, width)),
            numba.carray(conditions, 1 + variables + resources),
        )
        environment, levels, possible = now[1 : 1 + variables], now[1 + variables :], True
        for s in range(count):
            out[s] = compiled(table[s, :traits], environment, levels, now[0], table[s, traits:])
            possible &= math.isfinite(out[s]) & (rates | (out[s] >= 0))
        return possible

    return c_function(growth, ARRAY, WORD, ARRAY, ARRAY)


def _supply_call(bound: Bound, _: int, variables: int, resources: int, __: bool) -> Any:
    compiled = inlinable(bound)

    def supply(conditions: Any, out: Any) -> int:
        now = numba.carray(conditions, 1 + variables + resources)
        change = compiled(now[1 : 1 + variables], now[1 + variables :], now[0], 0.0)
        return _put(change, numba.carray(out, resources))

    return c_function(supply, ARRAY, ARRAY)
