"""Ecological models in continuous time: chemostats, consumers and resources, Lotka-Volterra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evodiv.continuous.base import Model
    from evodiv.continuous.consumer_resource.steady import steady_state
    from evodiv.continuous.shapes import Values
    from evodiv.continuous.system import System

_MODULES = {
    "Model": "base",
    "System": "system",
    "Values": "shapes",
    "steady_state": "consumer_resource.steady",
}

__all__ = ["Model", "System", "Values", "steady_state"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
