"""The vessel that all chemostat models share, and Monod's model of one resource."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from evodiv.continuous.integrators.events import Transfers
from evodiv.continuous.models.base import Model
from evodiv.continuous.models.system import System
from evodiv.errors import InputError
from evodiv.inputs.shapes import NonNegativeValues, PositiveValues, Shapes
from evodiv.model import Floats, NonNegative, Positive, Real

MAX_TRANSFERS = 10**8
DE_BOER = "de Boer RJ. Biological Modeling of Populations, chapter 10. Utrecht University."


class Chemostat(Model):
    """A culture that is fed by continuous flow, or by serial transfer into fresh medium."""

    shapes: ClassVar[Shapes] = {
        "supply": ("resources",),
        "initial_resources": ("resources",),
        "mortality": ("species",),
    }
    usual_dilution_rate: ClassVar[float] = 0.25

    supply: NonNegativeValues | None = 10.0
    """The level of each resource in the fresh medium."""
    dilution_rate: NonNegative | None = None
    """Share of the volume replaced per unit time. With transfer_interval it is 0 unless given."""
    mortality: NonNegativeValues | None = None
    """Each species' whole rate of loss, washout included. By default the dilution rate."""
    initial_resources: NonNegativeValues | None = None
    """The level of each resource at the start."""
    transfer_interval: Positive | None = None
    """Time between serial transfers. Leave it out for continuous flow."""
    transfer_dilution: Annotated[Real, Field(ge=1)] = 100.0
    """How many times each transfer dilutes the culture: 100 puts 1 part into 99 of medium."""

    @property
    def flow(self) -> float:
        """The dilution rate in force."""
        if self.dilution_rate is not None:
            return self.dilution_rate
        return 0.0 if self.transfer_interval else self.usual_dilution_rate

    def medium(self) -> Floats:
        """The supply, resource by resource."""
        return self.array("supply")

    def culture(
        self,
        equations: Callable[..., None],
        traits: Sequence[Any],
        abundances: Floats,
        kind: type[System] = System,
        **options: Any,
    ) -> System:
        """A System in this vessel. Its equations take flow, supply, mortality, and then traits."""
        medium = self.medium()
        vessel = (self.flow, medium, self.array("mortality", self.flow))
        usual: dict[str, Any] = {
            "resources": medium,
            "species_names": self.names("species"),
            "resource_names": self.names("resources"),
        }
        system = kind(equations, (*vessel, *traits), abundances, **usual | options)
        if self.transfer_interval:
            # First in line, so that a species arriving at the same time is not diluted.
            transfers = Transfers(self.transfer_interval, self.transfer_dilution, medium)
            system.events.insert(0, transfers)
        return system

    @model_validator(mode="after")
    def _check_transfers(self) -> Self:
        if self.transfer_interval is None and self.transfer_dilution != 100:
            raise InputError(
                f"transfer_dilution = {self.transfer_dilution:g} has no effect without "
                "transfer_interval. Give the time between transfers too."
            )
        if self.transfer_interval and self.duration / self.transfer_interval > MAX_TRANSFERS:
            raise InputError(
                f"transfer_interval = {self.transfer_interval:g} makes over {MAX_TRANSFERS:.0e} "
                "transfers. Raise it, or use continuous flow."
            )
        return self


def monod(
    abundances: Floats,
    resources: Floats,
    growth: Floats,
    change: Floats,
    flow: float,
    supply: Floats,
    mortality: Floats,
    uptake_rate: Floats,
    half_saturation: Floats,
    growth_yield: Floats,
) -> None:
    level = resources[0]
    change[0] = flow * (supply[0] - level)
    for i in range(abundances.size):
        # A trial step may overshoot zero. With abs it meets no pole there, and is pushed back.
        uptake = uptake_rate[i] * level / (half_saturation[i] + abs(level))
        growth[i] = growth_yield[i] * uptake - mortality[i]
        change[0] -= uptake * abundances[i]


class Monod(Chemostat):
    """Species with saturating uptake compete for one resource, and the lowest R* wins."""

    references: ClassVar[tuple[str, ...]] = (DE_BOER,)
    shapes: ClassVar[Shapes] = dict.fromkeys(
        ["uptake_rate", "half_saturation", "growth_yield"], ("species",)
    )

    model: str = "monod"
    uptake_rate: NonNegativeValues = 1.0
    """The most resource that a unit of each species takes up per unit time."""
    half_saturation: PositiveValues = 1.0
    """The resource level at which each species' uptake is half of that."""
    growth_yield: PositiveValues = 0.5
    """How much of each species a unit of resource makes."""

    def counts(self) -> dict[str, int]:
        return {"resources": 1}

    def system(self, rng: np.random.Generator) -> System:
        traits = [self.array(key) for key in ("uptake_rate", "half_saturation", "growth_yield")]
        start = self.array("initial_abundances", 0.1)
        return self.culture(monod, traits, start, resource_scale=1e-2 * traits[1].min())
