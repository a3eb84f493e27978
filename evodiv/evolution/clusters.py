"""The cluster model: species as points that compete pair by pair."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from evodiv.evolution.climbing import Climbers
from evodiv.evolution.fitness import Residents
from evodiv.evolution.models.parameters import Clusters
from evodiv.evolution.world import World
from evodiv.model import Floats, Integers, State, Summary


class ClusterWorld(Climbers, World):
    """A changing environment is held through each window as it was at the start of it."""

    params: Clusters
    _ecology = World

    def __init__(self, params: Clusters, state: State | None = None) -> None:
        super().__init__(params, state)
        self._history = (
            np.zeros((2, 0, 0), np.float32) if state is None else state["history"].copy()
        )
        self._changing, self._warned = self.rules.changing, False
        self.rules = replace(self.rules, changing=False)

    @property
    def changing(self) -> bool:
        return self._changing

    def _usual_time_step(self) -> float:
        asymmetry = np.linalg.norm(self.rules.asymmetry, 2)
        return 1 / (self.probes.width**-2 + 3 * self.rules.capacity_scales.max() + 4 * asymmetry)

    @property
    def _may_hurry(self) -> bool:
        """Symmetric competition only climbs, unless its ground moves or the path is wanted."""
        free = self.params.time_step is None and self.params.speed == "gradient"
        return free and self.probes.symmetric and not self._changing

    def findings(self) -> Summary:
        resting = {"last_summation": "equilibrium"} if self.motion["at_rest"] else {}
        return super().findings() | resting

    def state(self) -> State:
        within = self.generation % self.params.window and not self.motion["at_rest"]
        return super().state() | {"history": self._history[:, : None if within else 0].copy()}

    def _open_window(self) -> None:
        if self.biology.timed:
            vars(self).pop("equilibrium", None)
        density = self.equilibrium.densities(self._traits)
        self.motion["at_rest"] = density is not None
        if density is None:
            self._history = np.zeros((2, self.params.window, self.count), np.float32)
        else:
            self._density[:], self._sums = density, None

    def _follow(self, generation: int, deadline: float) -> None:
        if self.motion["at_rest"]:
            self.tally["generation"] = generation
        else:
            self.follow(self._history, generation, deadline)

    def _residents(self, alive: Integers) -> tuple[Residents, Any]:
        at_rest = self.motion["at_rest"]
        history = self._density[None] / self.rules.k0 if at_rest else self._history[0]
        residents = Residents(self.probes, self._traits.copy(), history)
        unchecked = self.biology.timed or self.generation == self.params.window
        if self._changing and unchecked and not self._warned:
            self._check_pace_of_change(residents, self._traits[alive[:16]])
        return residents, None if at_rest else self._history[1][:, alive]

    def _check_pace_of_change(self, residents: Residents, points: Floats) -> None:
        clock, window = self.rules.clock, self.params.window
        start, found = clock[0], []
        for share in (0, 1 / window, 0.382, 0.707, 1):
            clock[0] = start + share * window
            found.append(residents.fitness(points))
        clock[0] = start
        if np.ptp(found, axis=0).max() > 0.1 * residents.sensitivity(points):
            self._warned = True
            warnings.warn(
                f"The environment changes much within window = {window}, and the cluster model "
                "holds it still for that long. For seasons or sudden change, use a model with "
                "mutants, or an environment model.",
                stacklevel=1,
            )

    def _move(self, moves: Floats) -> None:
        super()._move(moves)
        if not self._may_hurry:  # K may fall fast here, and a jump in the loads would cause a bust
            before = self.phenotypes.inverse_capacity[: self.count]
            self._density[:] *= before / self.probes.inverse_capacity(self._traits)

    def _pass_time(self) -> None:
        if self._changing:
            before = self.probes.inverse_capacity(self._traits)
            self.rules.clock[0] = self.time
            self._density[:] *= before / self.probes.inverse_capacity(self._traits)
