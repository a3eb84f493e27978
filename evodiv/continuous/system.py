"""One concrete community: its equations, their constants, its start, and what befalls it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evodiv.continuous.shapes import Array, Axis, check_names
from evodiv.errors import InputError
from evodiv.model import Columns, Summary

if TYPE_CHECKING:
    from evodiv.continuous.stepping import Stepper


def multiples(interval: float, counts: Any) -> Any:
    """counts x interval, rounded so that three times 0.1 is 0.3."""
    ratio = Fraction(repr(float(interval)))
    if max(ratio.numerator, ratio.denominator) > 2**53:
        return counts * interval
    return counts * float(ratio.numerator) / ratio.denominator


def count_until(interval: float, time: float) -> int:
    """How many positive multiples of the interval are at most `time`."""
    count = math.floor(time / interval) + 1
    while count > 0 and multiples(interval, count) > time:
        count -= 1
    return count


class Events:
    """Sudden changes at set times. The integrator stops at each, and starts afresh after it."""

    def after(self, time: float) -> float:
        """The time of the first event later than `time`, or infinity."""
        raise NotImplementedError

    def apply(self, time: float, log_abundances: Array, resources: Array) -> None:
        """Change the community in place. An absent species has ln N = -inf."""
        raise NotImplementedError

    def brings_species(self, time: float) -> bool:
        """Whether a species may still arrive later than `time`."""
        return False


@dataclass
class Introductions(Events):
    """Each species arrives at its own time, with its own inoculum."""

    times: Array
    log_inocula: Array

    def after(self, time: float) -> float:
        return float(self.times.min(where=self.times > time, initial=np.inf))

    def apply(self, time: float, log_abundances: Array, resources: Array) -> None:
        arriving = self.times == time
        log_abundances[arriving] = self.log_inocula[arriving]

    def brings_species(self, time: float) -> bool:
        return self.after(time) < np.inf


@dataclass
class Transfers(Events):
    """Serial transfer: at every interval, one part of culture goes into fresh medium."""

    interval: float
    factor: float
    medium: Array

    def after(self, time: float) -> float:
        return multiples(self.interval, count_until(self.interval, time) + 1)

    def apply(self, time: float, log_abundances: Array, resources: Array) -> None:
        log_abundances -= math.log(self.factor)
        self.refresh(resources)

    @property
    def loss(self) -> float:
        """The steady rate of loss that would dilute as much."""
        return math.log(self.factor) / self.interval

    def refresh(self, resources: Array) -> None:
        """Mix the spent medium with fresh."""
        resources[:] = resources / self.factor + self.medium * (1 - 1 / self.factor)

    def is_due(self, time: float) -> bool:
        return time > 0 and multiples(self.interval, count_until(self.interval, time)) == time


@dataclass(eq=False)
class System:
    """What a `Model` hands to the integrator.

    `equations(abundances, resources, growth, change, *constants)` fills two zeroed arrays: `growth`
    with each species' per-capita growth rate, and `change` with dR/dt. Numba compiles it.
    The constants are numbers and arrays.
    """

    equations: Callable[..., Any]
    constants: Sequence[Any]
    abundances: Any
    """The starting abundances, unless the keys give others. A species at 0 is absent."""
    resources: Any = ()
    """The starting resource levels, unless the keys give others."""
    _: KW_ONLY
    species_names: Sequence[str] = ()
    resource_names: Sequence[str] = ()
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
    stiff: bool = False
    """Whether the implicit solver suits it better."""
    events: list[Events] = field(default_factory=list)
    changing: dict[str, Array] = field(default_factory=dict)
    """Arrays that events alter in place, and that checkpoints must therefore keep."""

    def __post_init__(self) -> None:
        self.abundances = np.array(self.abundances, dtype=np.float64, ndmin=1)
        self.resources = np.array(self.resources, dtype=np.float64, ndmin=1)
        starts = np.concatenate([self.abundances, self.resources])
        if not (self.abundances.size and np.isfinite(starts).all() and starts.min() >= 0):
            raise InputError("A System needs a species, and finite starting values of 0 or more.")
        self.species_names = _names("species", self.species_names, self.abundances.size)
        if self.resources.size:
            self.resource_names = _names("resources", self.resource_names, self.resources.size)

    @property
    def logarithms(self) -> int:
        """How many leading entries of the integrator's state are logarithms."""
        return self.abundances.size + self.living_resources * self.resources.size

    @property
    def transfers(self) -> Transfers | None:
        return next((events for events in self.events if isinstance(events, Transfers)), None)

    def levels(self, states: Array) -> Array:
        """The abundances and then the resources, for one integrator's state or a row of them."""
        # A resource that is all but used up may lie below zero, by less than the tolerance.
        levels = np.maximum(states, 0.0)
        levels[..., : self.logarithms] = np.exp(states[..., : self.logarithms])
        return levels

    def split(self, states: Array) -> tuple[Array, Array]:
        """The same, as two arrays."""
        levels = self.levels(states)
        return levels[..., : self.abundances.size], levels[..., self.abundances.size :]

    def seed_empty_places(self, tolerance: float) -> None:
        """ln N needs a positive start, so give to the empty what immigrates in an instant."""
        least = np.broadcast_to(self.immigration, self.logarithms) * tolerance
        species = self.abundances.size
        np.copyto(self.abundances, least[:species], where=self.abundances == 0)
        if self.living_resources:
            np.copyto(self.resources, least[species:], where=self.resources == 0)

    def stepper(self, tolerance: float) -> "Stepper":
        """The integrator for `solver = "auto"`. A model with structure to exploit has its own."""
        from evodiv.continuous.explicit import DormandPrince
        from evodiv.continuous.implicit import Rosenbrock

        return (Rosenbrock if self.stiff else DormandPrince)(self, tolerance)

    def recorded_resources(self, abundances: Array, resources: Array) -> Array:
        """The rows of the resources table, a column per resource name, given a row per moment."""
        return resources

    def growth_on_resources(self) -> Callable[[Array], Array] | None:
        """If resources are only derived: each species' growth rate, when rare, at given levels."""
        return None

    def defined_species(self) -> NDArray[np.bool_]:
        """Which species have their traits yet. Random invaders get them on arrival."""
        return np.ones(self.abundances.size, dtype=np.bool_)

    def tables(self) -> dict[str, Columns]:
        """Further tables about the present, which each save replaces."""
        return {}

    def summary(self, abundances: Array, resources: Array) -> Summary:
        """Further results about the present."""
        return {}


def _names(kind: str, names: Sequence[str], size: int) -> Sequence[str]:
    if names and len(names) != size:
        raise InputError(f"A System has {size} {kind} but {len(names)} names. Give one for each.")
    return check_names(f"The list of {kind}", tuple(names)) if names else Axis(kind, size).names
