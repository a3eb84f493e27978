"""The integrator of large consumer-resource communities: explicit at first, then implicit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from evodiv.compiled.blas import one_thread
from evodiv.compiled.jit import kernel
from evodiv.compiled.vectormath import exp
from evodiv.continuous.integrators.compiling import LEAST_LOG
from evodiv.continuous.integrators.explicit import DormandPrince
from evodiv.continuous.integrators.implicit import CURVE_WEIGHTS, GAMMA, POINT_WEIGHTS, SIDE_WEIGHTS
from evodiv.continuous.integrators.problem import Problem
from evodiv.continuous.integrators.stepping import Stepper
from evodiv.model import Floats, Integers

Solver = Callable[[Floats], Floats]

# Having spent the price of so many implicit steps on explicit ones, risk so many on a trial.
_PATIENCE, _TRIAL = 20, 10
# A species is left out of the Jacobian if its effect over a step is below this many tolerances.
_IGNORED = 0.1


class Structured(Problem, ABC):
    """A community whose implicit steps cost far less than a dense factorisation."""

    reach: Floats
    """Each species' greatest effect on a growth rate, per unit of abundance."""

    @abstractmethod
    def solver(self, levels: Floats, diagonal: Floats, common: Integers) -> Solver:
        """Solves (diag(diagonal) - Jacobian) k = b, the Jacobian by ln N without immigration."""

    def implicit_cost(self, common: int) -> float:
        """Roughly how many explicit steps cost as much as an implicit one."""
        return 2.0


class Switching(Stepper):
    """Takes Dormand-Prince or RODAS steps, whichever cover time more cheaply.

    Stability holds explicit steps to one size however slow the dynamics become. Implicit steps grow
    without limit, but cost the cube of the number of common species. So explicit steps save up for
    a trial of implicit ones, which go on for as long as they earn their keep.
    """

    system: Structured

    def __init__(self, system: Structured, tolerance: float) -> None:
        super().__init__(system, tolerance)
        self._explicit = DormandPrince(system, tolerance)
        self._explicit.rates = self.rates
        self._memory = system.changing.setdefault("switching", np.zeros(3))

    def advance(self, *arguments: Any, **options: Any) -> int:
        with one_thread():
            return super().advance(*arguments, **options)

    def attempt(self, state: Floats, size: float) -> tuple[float, Floats, Floats]:
        implicit, savings, explicit_size = self._memory.tolist()  # savings are in explicit steps
        levels, common = self.survey(state, size)
        cost = self.system.implicit_cost(len(common))
        if implicit:
            result = self._rodas(state, size, self.solver(levels, common, size))
            earned = size / explicit_size if result[0] <= 1 else 0.0
            savings = min(savings + earned - cost, _PATIENCE * cost)
            self._memory[:2] = savings > 0, max(savings, 0.0)
            return result
        if savings < _PATIENCE * cost:
            self._memory[:] = False, savings + 1, size
        else:
            self._memory[:2] = True, _TRIAL * cost
        return self._explicit.attempt(state, size)

    def survey(self, state: Floats, size: float) -> tuple[Floats, Integers]:
        """The levels, and the species that are common enough to matter in a step of this size."""
        system = self.system
        return _survey(state, system.reach, system.patches, _IGNORED * self.tolerance / size)

    def solver(self, levels: Floats, common: Integers, size: float) -> Solver:
        """Solves (1/(gamma size) - Jacobian) k = b. It leaves 0 for the absent if b has 0 there."""
        present = levels > 0
        diagonal = 1 / (GAMMA * size) + self.system.immigration / (levels + ~present)
        solve = self.system.solver(levels, diagonal, common)
        return solve if present.all() else lambda side: solve(side) * present

    def _rodas(self, state: Floats, size: float, solve: Solver) -> tuple[float, Floats, Floats]:
        """The error is a root mean square.

        In a large pool some species is always just settling on the floor that immigration gives it.
        Its error dies away at once, and should not set the pace for all.
        """
        increments, point = np.zeros((6, state.size)), state.copy()
        slope, carried = np.empty(state.size), np.zeros(state.size)
        for stage in range(6):
            if stage:
                _combine(state, increments, stage, size, point, carried)
            self.rates.direct(point, slope, self.rates.words)
            slope += carried
            increments[stage] = last = solve(slope)
        error = math.sqrt(last @ last / (np.count_nonzero(state > -np.inf) or 1))
        return error / self.tolerance, point + last, CURVE_WEIGHTS @ increments


@kernel
def _survey(state: Floats, reach: Floats, patches: int, least: float) -> tuple[Floats, Integers]:
    levels = np.empty(len(state))
    for i in range(len(state)):
        levels[i] = 0.0 if state[i] == -np.inf else exp(max(state[i], LEAST_LOG))
    common, count = np.empty(len(reach), np.intp), 0
    for i in range(len(reach)):
        most = 0.0
        for patch in range(patches):
            most = max(most, levels[patch * len(reach) + i])
        common[count] = i
        count += most * reach[i] > least
    return levels, common[:count]


@kernel
def _combine(
    state: Floats, increments: Floats, stage: int, size: float, point: Floats, carried: Floats
) -> None:
    """From the earlier increments, this stage's point and their share of its right-hand side."""
    for i in range(len(state)):
        point[i], carried[i] = state[i], 0.0
    for earlier in range(stage):
        increment = increments[earlier]
        along, side = POINT_WEIGHTS[stage - 1, earlier], SIDE_WEIGHTS[stage - 1, earlier] / size
        for i in range(len(state)):
            point[i] += along * increment[i]
            carried[i] += side * increment[i]
