"""Equations, their constants and their start: all that an integrator needs."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from evodiv.continuous.integrators.events import Events, Transfers
from evodiv.errors import InputError
from evodiv.model import Floats


class Links(NamedTuple):
    """The Jacobian of a built-in model, in parts. A resource stands for its entry of the state."""

    effects: Floats | None = None
    """For each patch, a row for each species: how much a unit of it slows the growth of each."""
    reach: Floats | None = None
    """The greatest size in each species' rows of `effects`."""
    dispersal_rate: float = 0.0
    responses: Floats | None = None
    """A row for each resource: the derivative of each species' growth by it."""
    uses: Floats | None = None
    """A row for each species: how much a unit of it slows the rise of each resource."""
    relaxation: Floats | None = None
    """Minus the derivative of the row's resource by the column's, or only the diagonal of that.
    None if the resources are not in the state, but follow the species at once."""
    crowding: Any = 0.0
    """Minus the derivative of each species' growth by its own ln N, beyond `effects`."""


@dataclass(eq=False)
class Problem:
    equations: Callable[..., Any]
    constants: Sequence[Any]
    abundances: Any
    """The starting abundances, unless the keys give others. A species at 0 is absent until fed."""
    resources: Any = ()
    """The starting resource levels, unless the keys give others."""
    _: KW_ONLY
    living_resources: bool = False
    """Resources grow like species: `change` is per capita, and they are integrated in ln R."""
    immigration: Any = 0.0
    """Added to dN/dt of species and dR/dt of living resources: one rate, or one each."""
    patches: int = 1
    """Abundances run patch after patch. The cut-off takes a species only if it is rare in all."""
    resource_scale: Any = 0.0
    """Below this level, the error allowed in a resource stops shrinking with the level: one, or
    one each. 0 stands for a small share of the greatest level that it has had."""
    ceiling: float = 1e30
    """An abundance above this ends the run as unbounded."""
    events: list[Events] = field(default_factory=list)
    changing: dict[str, Floats] = field(default_factory=dict)
    """Arrays that events alter in place, and that checkpoints must therefore keep."""

    def __post_init__(self) -> None:
        self.abundances = np.array(self.abundances, dtype=np.float64, ndmin=1)
        self.resources = np.array(self.resources, dtype=np.float64, ndmin=1)
        starts = np.concatenate([self.abundances, self.resources])
        if not (self.abundances.size and np.isfinite(starts).all()):
            raise InputError("A System needs a species, and finite starting values.")
        if starts[: self.logarithms].min() < 0:
            raise InputError("A System's species and living resources must start at 0 or more.")
        # What the keys of the run add.
        self._solver, self._max_step = "auto", np.inf
        self._cutoffs: Any = 0.0
        self._units: Any = 1.0
        self._added_growth: Any = 0.0
        self._time_offset = 0.0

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
        levels = np.maximum(states, 0.0 if self._is_built_in else -np.inf)
        levels[..., : self.logarithms] = np.exp(states[..., : self.logarithms])
        return levels

    def split(self, states: Floats) -> tuple[Floats, Floats]:
        """The same, as two arrays."""
        levels = self.levels(states)
        return levels[..., : self.abundances.size], levels[..., self.abundances.size :]

    @property
    def _is_built_in(self) -> bool:
        """Of other equations, nothing is known: a variable may be negative, or feed a species."""
        return self.equations.__module__.startswith("evodiv.")

    def _state(self, abundances: Floats, resources: Floats) -> Floats:
        """The reverse of `split`."""
        state = np.concatenate([abundances, resources])
        with np.errstate(divide="ignore"):
            state[: self.logarithms] = np.log(state[: self.logarithms])
        return state

    def _links(self, abundances: Floats, resources: Floats) -> Links | None:
        """The Jacobian at these levels. Without one, it is taken from finite differences."""
        return None
