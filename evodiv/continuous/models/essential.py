"""Competition for essential resources, in which the scarcest one sets a species' growth."""

from typing import ClassVar

import numpy as np

from evodiv.continuous.models.chemostat import Chemostat
from evodiv.continuous.models.system import System
from evodiv.inputs.shapes import NonNegativeTable, NonNegativeValues, PositiveTable, Shapes
from evodiv.model import Floats

HUISMAN_WEISSING = (
    "Huisman J, Weissing FJ (1999). Biodiversity of plankton by species oscillations and chaos. "
    "Nature 402: 407-410."
)


def essential_resources(
    abundances: Floats,
    resources: Floats,
    growth: Floats,
    change: Floats,
    flow: float,
    supply: Floats,
    mortality: Floats,
    growth_rate: Floats,
    half_saturation: Floats,
    content: Floats,
) -> None:
    for j in range(resources.size):
        change[j] = flow * (supply[j] - resources[j])
    for i in range(abundances.size):
        limit = 1.0
        for j in range(resources.size):
            # A trial step may overshoot zero. With abs it meets no pole there, and is pushed back.
            saturation = resources[j] / (half_saturation[j, i] + abs(resources[j]))
            limit = saturation if saturation < limit else limit
        births = growth_rate[i] * limit
        growth[i] = births - mortality[i]
        for j in range(resources.size):
            change[j] -= content[j, i] * births * abundances[i]


class EssentialResources(Chemostat):
    """Tilman's chemostat, in which Huisman and Weissing found more species than resources."""

    references: ClassVar[tuple[str, ...]] = (HUISMAN_WEISSING,)
    shapes: ClassVar[Shapes] = {
        "half_saturation": ("resources", "species"),
        "content": ("resources", "species"),
        "growth_rate": ("species",),
    }

    model: str = "essential-resources"
    half_saturation: PositiveTable
    """K: the level that halves the greatest growth. A row per resource, a column per species."""
    content: NonNegativeTable
    """c: how much resource a unit of a species holds. A row per resource, a column per species."""
    growth_rate: NonNegativeValues = 1.0
    """r: each species' greatest growth rate."""

    def system(self, rng: np.random.Generator) -> System:
        traits = [self.array(key) for key in ("growth_rate", "half_saturation", "content")]
        start = self.array("initial_abundances", 0.1)
        return self.culture(
            essential_resources, traits, start, resource_scale=1e-2 * traits[1].min()
        )
