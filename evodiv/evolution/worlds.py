"""Which kind of population a model's parameters call for."""

from typing import Any

from evodiv.evolution.models.environments import Environmental
from evodiv.evolution.population import Population
from evodiv.model import State


def world_of(params: Any, state: State | None = None) -> Any:
    """Its ecology, with mutants if it has them. Points stand still."""
    if isinstance(params, Environmental):
        from evodiv.evolution.environment.world import EnvironmentWorld

        return EnvironmentWorld(params, state)
    from evodiv.evolution.world import World

    return World(params, state)


def running_world(params: Any, state: State | None = None) -> Population:
    """The whole model."""
    if not params._by_points:
        return world_of(params, state)
    if isinstance(params, Environmental):
        from evodiv.evolution.environment.clusters import EnvironmentClusters

        return EnvironmentClusters(params, state)
    from evodiv.evolution.clusters import ClusterWorld

    return ClusterWorld(params, state)
