"""Wraps a user's kernel, capacity or growth map in a compiled loop.

Each loop is a C function of 64-bit words, which returns 1 if every value was finite and not
negative. `clock` points to the time.
"""

import math
from typing import Any

import numba
import numpy as np

from evodiv.compiled.lanes import apply_to_each, padded
from evodiv.evolution.biology.binding import Bound
from evodiv.evolution.biology.phenotypes import EXERTED
from evodiv.evolution.biology.user_compiler import (
    ARRAY,
    WORD,
    Rough,
    Vectorising,
    c_function,
    inlinable,
)
from evodiv.model import Floats


def growth_loop(bound: Bound, rough: bool) -> Any:
    compiled = inlinable(bound, Rough if rough else Vectorising)

    def growth(count: int, clock: Any, loads: Any, out: Any, _: Any) -> int:
        load, factors = numba.carray(loads, padded(count)), numba.carray(out, padded(count))
        for s in range(count, len(load)):  # so that it meets no load that the community lacks
            load[s] = load[0]
        apply_to_each(compiled, loads, len(load), (clock[0], 0.0), out)
        invalid = 0
        for s in range(len(load)):
            invalid += not (factors[s] >= 0) & (factors[s] < math.inf)
        return invalid == 0

    return c_function(growth, WORD, *[ARRAY] * 4)


def capacity_loop(bound: Bound, velocity: Floats, low: Floats, periods: Floats) -> Any:
    compiled, dimensions = inlinable(bound), len(periods)

    def capacity(traits: Any, stride: int, out: Any, clock: Any) -> int:
        x = np.empty(dimensions)
        for k in range(dimensions):
            x[k] = traits[k * stride] - velocity[k] * clock[0]
            if periods[k]:
                x[k] = low[k] + (x[k] - low[k]) % periods[k]
        out[0] = compiled(x, clock[0], 0.0)
        return 0 <= out[0] < math.inf

    return c_function(capacity, ARRAY, WORD, ARRAY, ARRAY)


def kernel_loop(bound: Bound, periods: Floats) -> Any:
    """On a circle, the function is given the y that is nearest to x, so x - y is the short way."""
    compiled, dimensions, circular = inlinable(bound), len(periods), bool(periods.any())

    def kernel(
        point: Any, step: int, others: Any, stride: int, count: int, way: int, out: Any, clock: Any
    ) -> int:
        x, y = np.empty(dimensions), np.empty(dimensions)
        for p in range(count):
            for k in range(dimensions):
                here, there = point[k * step], others[k * stride + p]
                x[k], y[k] = (there, here) if way == EXERTED else (here, there)
                if circular and periods[k]:
                    y[k] += periods[k] * np.rint((x[k] - y[k]) / periods[k])
            alpha = compiled(x, y, clock[0], 0.0)
            if not 0 <= alpha < math.inf:
                return 0
            out[p] = alpha
        return 1

    return c_function(kernel, ARRAY, WORD, ARRAY, WORD, WORD, WORD, ARRAY, ARRAY)
