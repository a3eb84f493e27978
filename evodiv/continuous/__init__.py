"""Ecological models in continuous time: chemostats, consumers and resources, Lotka-Volterra."""

from importlib import import_module
from typing import Any

_HOMES = {"Model": "base", "System": "system"}

__all__ = ["Model", "System"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
