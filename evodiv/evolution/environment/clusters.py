"""Species as points in an environment."""

import numpy as np

from evodiv.evolution.climbing import Climbers
from evodiv.evolution.environment.world import EnvironmentWorld
from evodiv.evolution.fitness import Surroundings
from evodiv.model import Integers


class EnvironmentClusters(Climbers, EnvironmentWorld):
    """The first half of each window lets the ecology settle, and the second gives the gradients."""

    _ecology = EnvironmentWorld
    _may_hurry = False

    def _usual_time_step(self) -> float:
        return self.probes.width**2

    def _open_window(self) -> None:
        self.begin_history()

    def _follow(self, generation: int, deadline: float) -> None:
        window = self.params.window
        middle = self.generation // window * window + window // 2
        if self.generation < middle:
            self.drive(min(generation, middle), deadline)
            if self.generation < middle:
                return
            self.begin_history()
        self.drive(generation, deadline)

    def _residents(self, alive: Integers) -> tuple[Surroundings, None]:
        conditions = self.recorded()
        self.motion["at_rest"] = np.bool_(conditions.spread(conditions.traits) < 0.01)
        return conditions, None
