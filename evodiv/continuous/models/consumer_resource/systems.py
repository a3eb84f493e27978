"""Consumer-resource communities, each with the structure of its Jacobian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from evodiv.compiled.blas import one_thread
from evodiv.continuous.integrators.problem import Links
from evodiv.continuous.integrators.stepping import Stepper
from evodiv.continuous.models.consumer_resource import equations
from evodiv.continuous.models.consumer_resource.equations import pressure
from evodiv.continuous.models.consumer_resource.pools import Community
from evodiv.continuous.models.system import System
from evodiv.model import Floats


class Consuming(System):
    community: Community
    saturation = 0.0

    def stepper(self, tolerance: float) -> Stepper:
        return Stepper(self, tolerance, pooled=True)

    def growth_on_resources(self) -> Callable[[Floats], Floats] | None:
        if self.resources.size or self.patches > 1:
            return None
        preferences, _, maintenance, _ = self.community
        if w := self.saturation:
            return lambda levels: np.tanh(w * preferences * levels).sum(axis=1) / w - maintenance
        return lambda levels: preferences @ levels - maintenance

    def recorded_resources(self, abundances: Floats, resources: Floats) -> Floats:
        if self.resources.size:
            return resources
        preferences, supply = self.community[:2]
        # Row by row, because the rounding of a matrix product depends on how many rows it has.
        rows = np.ascontiguousarray(abundances).reshape(-1, len(preferences))
        everyone = np.arange(len(preferences))
        eaten = [pressure(preferences, everyone, row) for row in rows]
        return (supply - eaten).reshape(len(abundances), -1)


class Competition(Consuming):
    """Fast resources with direct interactions, as Lotka-Volterra equations in one or more patches.

    `effects` comes holding each patch's direct interactions, transposed, and gains c c' in place.
    """

    def __init__(
        self, community: Community, effects: Floats, dispersal_rate: float, **settings: Any
    ) -> None:
        preferences, supply, maintenance, _ = self.community = community
        with one_thread():
            alone = preferences @ supply - maintenance
            for patch in effects:
                dgemm(1, preferences.T, preferences.T, 1, patch.T, trans_a=True, overwrite_c=True)
        self.effects, self.dispersal_rate = effects, dispersal_rate
        self.reach = _greatest(effects).max(axis=0)
        constants = (alone, effects, self.reach, dispersal_rate)
        super().__init__(equations.competition, constants, patches=len(effects), **settings)

    def _links(self, abundances: Floats, resources: Floats) -> Links:
        return Links(self.effects, self.reach, self.dispersal_rate)


class FastResources(Consuming):
    """Fast resources with linear or saturating intake. The Jacobian is diagonal plus rank M."""

    def __init__(self, community: Community, saturation: float, **settings: Any) -> None:
        preferences, supply, maintenance, _ = self.community = community
        self.by_resource, self.saturation = preferences.T.copy(), saturation
        self.reach = _reach_through_resources(preferences)
        constants = (preferences, self.by_resource, self.reach, supply, maintenance, saturation)
        super().__init__(equations.fast_resources, constants, **settings)

    def _links(self, abundances: Floats, resources: Floats) -> Links:
        preferences, supply = self.community[:2]
        slopes = self.by_resource
        if self.saturation:
            levels = supply - pressure(preferences, *equations.influential(abundances, self.reach))
            slopes = np.empty_like(slopes)
            equations.intake_slopes(self.by_resource, levels, self.saturation, slopes)
        return Links(responses=slopes, uses=preferences)


class ExplicitResources(Consuming):
    """Resources with their own equations.

    `effects` holds the direct interactions, transposed, if there are any.
    """

    def __init__(
        self,
        community: Community,
        dynamics: str,
        effects: Floats | None,
        self_limitation: float,
        **settings: Any,
    ) -> None:
        preferences, supply, maintenance, dilution_rate = self.community = community
        self.by_resource, self.self_limitation = preferences.T.copy(), self_limitation
        self.effects = np.empty((0, len(preferences))) if effects is None else effects
        self.reach = _greatest(preferences)
        if effects is not None:
            self.reach += _greatest(effects)
        external = dynamics == "external"
        self.inflow, self.crowding = supply * external, float(not external)
        constants = (
            *(preferences, self.by_resource, self.effects, self.reach, maintenance),
            *(self_limitation, self.inflow, -dilution_rate if external else supply, self.crowding),
        )
        super().__init__(equations.explicit_resources, constants, living_resources=True, **settings)

    def _links(self, abundances: Floats, resources: Floats) -> Links:
        income = self.inflow / np.where(resources > 0, resources, 1.0)
        return Links(
            effects=self.effects[None] if len(self.effects) else None,
            reach=self.reach if len(self.effects) else None,
            responses=self.by_resource * resources[:, None],
            uses=self.community.preferences,
            relaxation=income + self.crowding * resources,
            crowding=2 * self.self_limitation * abundances**2,
        )


def _greatest(rows: Floats) -> Floats:
    """The largest magnitude in each row, without a copy of a matrix that may fill the memory."""
    return np.maximum(rows.max(axis=-1), -rows.min(axis=-1))


def _reach_through_resources(preferences: Floats) -> Floats:
    """A bound on each row of c c', from the Cauchy-Schwarz inequality."""
    lengths = np.linalg.norm(preferences, axis=1)
    return lengths * lengths.max()
