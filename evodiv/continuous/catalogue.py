"""The models in continuous time, and what runs them.

Defining a subclass of `Model` with a name of its own enters it in `MODELS`, so importing is enough.
"""

from evodiv.continuous.models import (  # noqa: F401
    chemostat,
    cross_feeding,
    essential,
    food_webs,
    habitats,
    invaders,
    lotka_volterra,
)
from evodiv.continuous.models.base import MODELS, Model
from evodiv.continuous.models.consumer_resource.parameters import SteadyStates
from evodiv.inputs.model_files import blaming_the_file
from evodiv.model import Simulation, State, start

MODELS["steady-states"] = SteadyStates


@start.register
def _integration(params: Model, state: State | None) -> Simulation:
    from evodiv.continuous.simulation import Integration

    with blaming_the_file(type(params)):
        return Integration(params, state)


@start.register
def _ensemble(params: SteadyStates, state: State | None) -> Simulation:
    from evodiv.continuous.ensemble import Ensemble

    return Ensemble(params, state)
