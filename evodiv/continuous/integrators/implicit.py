"""RODAS, the fourth-order Rosenbrock method of Hairer and Wanner, for stiff equations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from evodiv.compiled.jit import ordered_kernel
from evodiv.continuous.integrators.stepping import Stepper
from evodiv.model import Floats

GAMMA = 0.25
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
# Row s weighs the earlier increments: for the point of stage s + 1, and for its right-hand side.
POINT_WEIGHTS = np.array(
    [
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [*_LAST, 0],
        [*_LAST, 1],
    ]
)
SIDE_WEIGHTS = np.array(
    [
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
         -6.058818238834054],
    ]
)  # fmt: skip
_CHANGE = np.array([*_LAST, 1, 1])
_BEND = np.array(
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
     1.025137723295662, 0]
)  # fmt: skip
_TWIST = np.array(
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
     -6.594389125716872, 0]
)  # fmt: skip
# From the increments to the coefficients of u, u**2 and u**3.
CURVE_WEIGHTS = np.array([_CHANGE + _BEND, _TWIST - _BEND, -_TWIST])


class Rosenbrock(Stepper):
    """Works with a dense Jacobian from finite differences. Structured models override `solver`."""

    def solver(self, state: Floats, slope: Floats, shift: float) -> Callable[[Floats], Floats]:
        """A function that solves (shift I - Jacobian) x = b for x, leaving 0 for absent species."""
        transposed = np.empty((state.size, state.size))
        nudges = 1e-8 * self.scales(state)
        _differences(self.rates.function, self.rates.words, state, slope, nudges, transposed)
        transposed.flat[:: state.size + 1] += shift
        factors, pivots, _ = dgetrf(transposed.T, overwrite_a=True)
        return lambda side: dgetrs(factors, pivots, side)[0]

    def attempt(self, state: Floats, size: float) -> tuple[float, Floats, Floats]:
        slope = self.rates(state)
        solve = self.solver(state, slope, 1 / (GAMMA * size))
        increments = np.zeros((6, state.size))
        increments[0] = solve(slope)
        for stage in range(5):
            point = state + POINT_WEIGHTS[stage] @ increments[:5]
            side = self.rates(point) + (SIDE_WEIGHTS[stage] / size) @ increments[:5]
            increments[stage + 1] = solve(side)
        error = np.max(np.abs(increments[5]) / self.scales(state)) / self.tolerance
        return error, point + increments[5], CURVE_WEIGHTS @ increments


@ordered_kernel
def _differences(
    rates: Any, words: Any, state: Floats, slope: Floats, nudges: Floats, transposed: Floats
) -> None:
    """Minus the Jacobian, a row for each variable that is nudged."""
    nudged = state.copy()
    for j in range(state.size):
        reciprocal = 0.0
        if state[j] > -np.inf:
            nudged[j] += max(nudges[j], 1e-12 * abs(state[j]))
            reciprocal = 1 / (nudged[j] - state[j])
        rates(nudged, transposed[j], words)
        for i in range(state.size):
            transposed[j, i] = (slope[i] - transposed[j, i]) * reciprocal
        nudged[j] = state[j]
