"""The Runge-Kutta pair of Dormand and Prince, orders 5 and 4, with Shampine's interpolant."""

import math
from typing import Any

import numba
import numpy as np

from evodiv.compiled.jit import ordered_kernel
from evodiv.continuous.integrators.stepping import (
    END,
    SIZE,
    TERMS,
    Course,
    Limits,
    Stepper,
    is_halted,
    judge_step,
    remove_extinct,
    sample,
)
from evodiv.model import Floats

_STAGES = 7
_ORDER = 5
# Row s weighs the earlier slopes to reach stage s + 1. The last stage is the new state.
_WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_BULGE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)


class DormandPrince(Stepper):
    """The default integrator. Its whole loop is compiled."""

    order = _ORDER

    def attempt(self, state: Floats, size: float) -> tuple[float, Floats, Floats]:
        slopes, proposal = np.empty((_STAGES, state.size)), np.empty_like(state)
        slopes[0] = self.rates(state)
        _take_stages(self.rates.function, self.rates.words, state, size, slopes, proposal)
        curve = np.empty((TERMS, state.size))
        _fit_curve(state, size, slopes, curve)
        return _error(state, size, slopes, self._accuracy), proposal, curve[1:]

    def advance(self, course: Course, *rest: Any) -> int:
        return _advance(self.rates.function, self.rates.words, self._accuracy, *course, *rest)

    @property
    def _accuracy(self) -> tuple[float, int, float]:
        return self.tolerance, self.system.logarithms, float(self.system.resource_scale)


@ordered_kernel
def _advance(
    rates: Any,
    words: Any,
    accuracy: tuple[float, int, float],
    clock: Floats,
    state: Floats,
    curve: Floats,
    limits: Limits,
    barrier: float,
    times: Floats,
    rows: Floats,
    attempts: int,
) -> int:
    slopes, proposal = np.empty((_STAGES, state.size)), np.empty(state.size)
    rates(state, slopes[0], words)
    filled = sample(clock, curve, times, rows, numba.int64(0))
    for _ in range(attempts):
        if filled == times.size or is_halted(clock, state, limits, barrier):
            break
        size = min(clock[SIZE], barrier - clock[END])
        _take_stages(rates, words, state, size, slopes, proposal)
        error = _error(state, size, slopes, accuracy)
        if judge_step(clock, size, error, numba.int64(_ORDER), barrier):
            _fit_curve(state, size, slopes, curve)
            for i in range(state.size):
                state[i], slopes[0, i] = proposal[i], slopes[-1, i]
            if remove_extinct(state, limits):
                rates(state, slopes[0], words)
            filled = sample(clock, curve, times, rows, filled)
    return filled


@ordered_kernel
def _take_stages(
    rates: Any, words: Any, state: Floats, size: float, slopes: Floats, proposal: Floats
) -> None:
    for stage in range(1, _STAGES):
        for i in range(state.size):
            change = 0.0
            for earlier in range(stage):
                change += _WEIGHTS[stage - 1, earlier] * slopes[earlier, i]
            proposal[i] = state[i] + size * change
        rates(proposal, slopes[stage], words)


@ordered_kernel
def _error(state: Floats, size: float, slopes: Floats, accuracy: tuple[float, int, float]) -> float:
    tolerance, logarithms, resource_scale = accuracy
    worst = 0.0
    for i in range(state.size):
        error = 0.0
        for stage in range(_STAGES):
            error += _ERROR[stage] * slopes[stage, i]
        if math.isnan(error):
            return math.inf
        worst = max(worst, abs(error) / (1.0 if i < logarithms else abs(state[i]) + resource_scale))
    return worst * size / tolerance


@ordered_kernel
def _fit_curve(state: Floats, size: float, slopes: Floats, curve: Floats) -> None:
    """The cubic through both ends and their slopes, plus a bulge times u**2 (1 - u)**2."""
    for i in range(state.size):
        mean = bulge = 0.0
        for stage in range(_STAGES - 1):
            mean += _WEIGHTS[-1, stage] * slopes[stage, i]
        for stage in range(_STAGES):
            bulge += _BULGE[stage] * slopes[stage, i]
        first, last = slopes[0, i], slopes[-1, i]
        curve[0, i] = state[i]
        curve[1, i] = size * first
        curve[2, i] = size * (3 * mean - 2 * first - last + bulge)
        curve[3, i] = size * (first + last - 2 * mean - 2 * bulge)
        curve[4, i] = size * bulge
