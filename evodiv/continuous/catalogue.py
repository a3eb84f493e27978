"""The models in continuous time, by the names that configs use."""

from evodiv.model import Parameters

MODELS: dict[str, type[Parameters]] = {}
