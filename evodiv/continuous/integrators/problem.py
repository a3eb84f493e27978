"""Equations, their constants and their start: all that an integrator needs."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from evodiv.continuous.integrators.events import Events, Transfers
from evodiv.errors import InputError
from evodiv.model import Floats


@dataclass(eq=False)
class Problem:
    equations: Callable[..., Any]
    constants: Sequence[Any]
    abundances: Any
    """The starting abundances, unless the keys give others. A species at 0 is absent."""
    resources: Any = ()
    """The starting resource levels, unless the keys give others."""
    _: KW_ONLY
    living_resources: bool = False
    """Resources grow like species: `change` is per capita, and they are integrated in ln R."""
    immigration: Any = 0.0
    """Added to dN/dt of species present and dR/dt of living resources: one rate, or one each."""
    patches: int = 1
    """Abundances run patch after patch. The cut-off takes a species only if it is rare in all."""
    resource_scale: float = 1e-3
    """Below this level, the error allowed in a resource stops shrinking with the level."""
    ceiling: float = 1e30
    """An abundance above this ends the run as unbounded."""
    events: list[Events] = field(default_factory=list)
    changing: dict[str, Floats] = field(default_factory=dict)
    """Arrays that events alter in place, and that checkpoints must therefore keep."""

    def __post_init__(self) -> None:
        self.abundances = np.array(self.abundances, dtype=np.float64, ndmin=1)
        self.resources = np.array(self.resources, dtype=np.float64, ndmin=1)
        starts = np.concatenate([self.abundances, self.resources])
        if not (self.abundances.size and np.isfinite(starts).all() and starts.min() >= 0):
            raise InputError("A System needs a species, and finite starting values of 0 or more.")

    @property
    def logarithms(self) -> int:
        """How many leading entries of the integrator's state are logarithms."""
        return self.abundances.size + self.living_resources * self.resources.size

    @property
    def transfers(self) -> Transfers | None:
        return next((events for events in self.events if isinstance(events, Transfers)), None)

    def levels(self, states: Floats) -> Floats:
        """The abundances and then the resources, for one integrator's state or a row of them."""
        # A resource that is all but used up may lie below zero, by less than the tolerance.
        levels = np.maximum(states, 0.0)
        levels[..., : self.logarithms] = np.exp(states[..., : self.logarithms])
        return levels

    def split(self, states: Floats) -> tuple[Floats, Floats]:
        """The same, as two arrays."""
        levels = self.levels(states)
        return levels[..., : self.abundances.size], levels[..., self.abundances.size :]
