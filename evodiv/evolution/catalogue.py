"""The evolutionary models, and what runs them."""

from evodiv.evolution.models import parameters
from evodiv.evolution.models.keys import Evolution
from evodiv.model import Parameters, Simulation, State, start

MODELS: dict[str, type[Parameters]] = {
    "boom-bust": parameters.BoomBust,
    "clusters": parameters.Clusters,
    "threshold": parameters.Threshold,
    "ricker": parameters.Ricker,
    "individuals": parameters.Individuals,
    "logistic": parameters.Logistic,
    "continuous-boom-bust": parameters.ContinuousBoomBust,
}


@start.register
def _phenotypes(params: Evolution, state: State | None) -> Simulation:
    from evodiv.evolution.simulation import EvolutionSimulation

    return EvolutionSimulation(params, state)


@start.register
def _points(params: parameters.Clusters, state: State | None) -> Simulation:
    from evodiv.evolution.simulation import ClusterSimulation

    return ClusterSimulation(params, state)
