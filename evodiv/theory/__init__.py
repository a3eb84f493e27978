"""What can be known without simulating: cavity solutions, random matrices, niches and invasion."""

from importlib import import_module
from typing import Any

# Imported on first use, because most of them load SciPy or Numba.
_MODULES = {
    "assemble_food_web": "assembly",
    "cavity_solution": "cavity",
    "critical_overlap": "niches",
    "dal_bello_equilibrium": "chemostat",
    "feasible_fraction": "random_communities",
    "fitness_landscape": "invasion",
    "invasion_fitness": "invasion",
    "monod_equilibrium": "chemostat",
    "packing_class": "cavity",
    "pairwise_invasibility": "invasion",
    "phase_boundaries": "cavity",
    "predicted_regime": "cavity",
    "stable_fraction": "random_communities",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
