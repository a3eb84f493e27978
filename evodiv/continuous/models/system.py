"""One concrete community: its equations and start, its names, and what it reports."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from evodiv.continuous.integrators.problem import Problem
from evodiv.errors import InputError
from evodiv.inputs.shapes import Axis, check_names
from evodiv.model import Columns, Floats, Summary

if TYPE_CHECKING:
    from evodiv.continuous.integrators.stepping import Stepper


@dataclass(eq=False)
class System(Problem):
    """What a `Model` hands to the integrator.

    `equations(abundances, resources, growth, change, *constants)` fills two zeroed arrays: `growth`
    with each species' per-capita growth rate, and `change` with dR/dt. Numba compiles it.
    The constants are numbers and arrays.
    """

    _: KW_ONLY
    species_names: Sequence[str] = ()
    resource_names: Sequence[str] = ()
    stiff: bool = False
    """Whether the implicit solver suits it better."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.species_names = _names("species", self.species_names, self.abundances.size)
        if self.resources.size:
            self.resource_names = _names("resources", self.resource_names, self.resources.size)

    def seed_empty_places(self, tolerance: float) -> None:
        """ln N needs a positive start, so give to the empty what immigrates in an instant."""
        least = np.broadcast_to(self.immigration, self.logarithms) * tolerance
        species = self.abundances.size
        np.copyto(self.abundances, least[:species], where=self.abundances == 0)
        if self.living_resources:
            np.copyto(self.resources, least[species:], where=self.resources == 0)

    def stepper(self, tolerance: float) -> "Stepper":
        """The integrator for `solver = "auto"`. A model with structure to exploit has its own."""
        from evodiv.continuous.integrators.explicit import DormandPrince
        from evodiv.continuous.integrators.implicit import Rosenbrock

        return (Rosenbrock if self.stiff else DormandPrince)(self, tolerance)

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


def _names(kind: str, names: Sequence[str], size: int) -> Sequence[str]:
    if names and len(names) != size:
        raise InputError(f"A System has {size} {kind} but {len(names)} names. Give one for each.")
    return check_names(f"The list of {kind}", tuple(names)) if names else Axis(kind, size).names
