"""Checks users' kernels, capacities and growth maps, and compiles them into the engine's loops."""

import math
from typing import Any

import numpy as np

from evodiv.errors import RunError
from evodiv.evolution.biology.binding import Bound, Functions, described
from evodiv.evolution.biology.phenotypes import CAPACITY_FAULT, GROWTH_FAULT, KERNEL_FAULT
from evodiv.evolution.models.keys import Evolution
from evodiv.model import Floats

_FAULTS = {
    GROWTH_FAULT: "growth_map",
    KERNEL_FAULT: "competition_kernel",
    CAPACITY_FAULT: "carrying_capacity",
}


def gaussian(x: Floats, y: Floats, sigma_alpha: Any) -> float:
    """The built-in kernel, where it has to go round circles as a user's does."""
    square = 0.0
    for k in range(len(x)):
        square += (x[k] - y[k]) * (x[k] - y[k]) / (sigma_alpha[k] * sigma_alpha[k])
    return math.exp(-square / 2)


class UserBiology(Functions):
    """`addresses` has the compiled loop of each function."""

    def __init__(self, params: Evolution) -> None:
        super().__init__(params, params._functions())
        self.params, self.space, self.symmetric = params, params._space, True
        if self.space.circular and not params.competition_kernel:
            widths = {"sigma_alpha": tuple(np.ones(params.dimensions) * params.sigma_alpha)}
            circular = params.model_copy(update=widths)
            self.bound["competition_kernel"] = Bound.of(circular, "competition_kernel", gaussian)
        self.addresses = {key: self._loop(bound) for key, bound in self.bound.items()}

    def _loop(self, bound: Bound) -> int:
        from evodiv.evolution.biology import user_loops

        self._rehearse(bound)
        space = self.space
        if bound.key == "growth_map":
            return bound.compiled(user_loops.growth_loop, False).address
        if bound.key == "competition_kernel":
            return bound.compiled(user_loops.kernel_loop, space.periods).address
        velocity = np.ones(len(space.low)) * (self.params.optimum_velocity or 0.0)
        return bound.compiled(user_loops.capacity_loop, velocity, space.low, space.periods).address

    def rough_growth(self) -> int:
        """The user's map with its powers in single precision."""
        from evodiv.evolution.biology import user_loops

        bound = self.bound["growth_map"]
        return bound.compiled(user_loops.growth_loop, True).address

    def _rehearse(self, bound: Bound) -> None:
        space, time = self.space, self.params.time_offset or 0.0
        points = np.random.default_rng(0).uniform(-1, 1, (32, 2, self.params.dimensions))
        points *= np.geomspace(0.03, 1, len(points))[:, None, None]
        points = space.confined(space.start + points * np.minimum(space.high - space.low, 2) / 2)
        trials: list[tuple[Any, ...]] = [(0.5,), (1.0,)]
        if bound.key != "growth_map":
            pairs = [(x, x - space.gaps(x, y)) for x, y in (*points, *points[:, ::-1])]
            trials = [pair[: bound.leading] for pair in pairs]
        values = []
        for trial in trials:
            value = bound.tried(*trial, time=time)[0]
            if value.size != 1 or not 0 <= value.item() < math.inf:
                raise bound.refusal(
                    f"at ({described(trial)}) it gave {value.tolist()}. Return a finite number, "
                    "0 or more"
                )
            values.append(value.item())
        if bound.key == "competition_kernel":
            forth, back = np.reshape(values, (2, -1))
            self.symmetric = np.allclose(forth, back, rtol=1e-10, atol=1e-14) and not bound.timed

    def raise_fault(self, tally: Any, place: str = "") -> None:
        if key := _FAULTS.get(int(tally["fault"])):
            place = place or f"generation {tally['generation']:,}"
            bounds = "" if key == "growth_map" else ", or keep the traits within trait_bounds"
            raise RunError(
                f"{self.bound[key].place} raised an error, or gave a negative or non-finite value, "
                f"at {place}. Make it return a finite number, 0 or more, for every input{bounds}."
            )
