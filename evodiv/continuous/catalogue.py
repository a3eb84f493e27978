"""The models in continuous time, by the names that configs use.

Defining a subclass of `Model` with a name of its own enters it in `MODELS`.
"""

from evodiv.continuous.base import MODELS
from evodiv.continuous.consumer_resource import parameters as consumer_resource
from evodiv.continuous.models import (  # noqa: F401
    chemostat,
    cross_feeding,
    essential,
    food_webs,
    habitats,
    invaders,
    lotka_volterra,
)

MODELS.update(consumer_resource.MODELS)
