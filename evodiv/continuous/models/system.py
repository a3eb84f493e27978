"""One concrete community: its equations and start, its names, and what it reports."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evodiv.continuous.integrators.events import Transfers
from evodiv.continuous.integrators.problem import Problem
from evodiv.errors import InputError
from evodiv.inputs.shapes import Axis, Given, arranged, check_names, numbers
from evodiv.inputs.table import Table
from evodiv.model import Columns, Floats, Summary

if TYPE_CHECKING:
    from evodiv.continuous.integrators.stepping import Stepper


@dataclass(eq=False)
class System(Problem):
    """What a `Model` hands to the integrator.

    `equations(abundances, resources, growth, change, *constants)` fills two zeroed arrays: `growth`
    with each species' per-capita growth rate, and `change` with dR/dt. Numba compiles it.
    The constants are numbers and arrays. One more argument, named `time`, is given the time.
    """

    _: KW_ONLY
    species_names: Sequence[str] = ()
    resource_names: Sequence[str] = ()
    stiff: bool = False
    """Begin with implicit steps, and not only once they prove cheaper."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.species_names = _names("species", self.species_names, self.abundances.size)
        if self.resources.size:
            self.resource_names = _names("resources", self.resource_names, self.resources.size)
        self._medium = self.resources.copy()
        self._members: Any = None
        """For `summary`: the species that the run has, or has lost to its own dynamics."""
        self._disturbed = False
        """For `summary`: whether a dose is acting, or any event repeats for ever."""

    def seed_empty_places(self, tolerance: float) -> None:
        """Give to the empty what immigrates in an instant. A run does that by itself."""
        least = np.broadcast_to(self.immigration, self.logarithms) * tolerance
        species = self.abundances.size
        np.copyto(self.abundances, least[:species], where=self.abundances == 0)
        if self.living_resources:
            np.copyto(self.resources, least[species:], where=self.resources == 0)

    def stepper(self, tolerance: float) -> "Stepper":
        """The integrator."""
        from evodiv.continuous.integrators.stepping import Stepper

        return Stepper(self, tolerance)

    def recorded_resources(self, abundances: Floats, resources: Floats) -> Floats:
        """The rows of the resources table, a column per resource name, given a row per moment."""
        return resources

    def growth_on_resources(self) -> Callable[[Floats], Floats] | None:
        """If resources are only derived: each species' growth rate, when rare, at given levels."""
        return None

    def defined_species(self) -> NDArray[np.bool_]:
        """Which species have their traits yet. Random invaders get them on arrival."""
        return np.ones(self.abundances.size, dtype=np.bool_)

    def tables(self) -> dict[str, Columns]:
        """Further tables about the present, which each save replaces."""
        return {}

    def summary(self, abundances: Floats, resources: Floats) -> Summary:
        """Further results about the present."""
        return {}

    def _pool(self) -> tuple[str, ...]:
        """The names of the species, whichever patch they are in."""
        first = tuple(self.species_names[: self.abundances.size // self.patches])
        return (
            tuple(name.rpartition("@")[0] or name for name in first) if self.patches > 1 else first
        )

    def _spread(self, kind: str, key: str, given: Given, rest: Any) -> Floats:
        """A value for each population, or each resource. One for a species serves every patch."""
        if kind == "resources":
            names = tuple(self.resource_names)[: self.resources.size]
            return arranged(key, given, Axis(kind, len(names), names), rest=rest)
        populations = Axis(kind, self.abundances.size, tuple(self.species_names))
        pool = Axis(kind, populations.size // self.patches, self._pool())
        if (
            isinstance(given, Table)
            and given.row_names
            and len(given.row_names) <= pool.size < populations.size
        ):
            given = dict(zip(given.row_names, given.values[:, 0], strict=True))
        if self.patches > 1 and isinstance(given, dict):
            local = {name: v for name, v in given.items() if name in populations.names}
            everywhere = {name: v for name, v in given.items() if name not in local}
            values = np.tile(arranged(key, everywhere, pool, rest=np.nan), self.patches)
            given, rest = local, np.where(np.isnan(values), rest, values)
        elif self.patches > 1 and numbers(given).size == pool.size:
            return np.tile(arranged(key, given, pool), self.patches)
        return arranged(key, given, populations, rest=rest)

    def _clocks(self) -> NDArray[np.bool_]:
        """Which resources only tell the time."""
        if self._is_built_in:
            return np.zeros(self.resources.size, np.bool_)
        from evodiv.continuous.integrators.compiling import Rates

        return Rates(self).clocks()

    def _takes_time(self) -> bool:
        if self._is_built_in:
            return False
        from evodiv.continuous.integrators.compiling import time_place

        return time_place(self) is not None

    def _equals(self, other: "System") -> bool:
        """Whether nothing that a run would use tells the two apart."""
        return type(self) is type(other) and _same(vars(self), vars(other))


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=np.asarray(one).dtype.kind == "f")
    if isinstance(one, Transfers) and isinstance(other, Transfers):
        return _same(vars(one), vars(other))
    return bool(one == other)


def _names(kind: str, names: Sequence[str], size: int) -> Sequence[str]:
    if len(names) and len(names) != size:
        raise InputError(f"A System has {size} {kind} but {len(names)} names. Give one for each.")
    return (
        check_names(f"The list of {kind}", tuple(names)) if len(names) else Axis(kind, size).names
    )
