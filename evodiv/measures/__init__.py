"""Statistics of a finished or running run, or of a sweep."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evodiv.measures.covariance import covariance_by_distance
    from evodiv.measures.diversity import diversity_against, saturated_diversity, species_over_time
    from evodiv.measures.population import bifurcation, population_dynamics
    from evodiv.measures.spacing import nearest_neighbour_spacing
    from evodiv.measures.traces import density_traces

# Imported on first use, because some of them load Numba or SciPy.
_MODULES = {
    "bifurcation": "population",
    "covariance_by_distance": "covariance",
    "density_traces": "traces",
    "diversity_against": "diversity",
    "nearest_neighbour_spacing": "spacing",
    "population_dynamics": "population",
    "saturated_diversity": "diversity",
    "species_over_time": "diversity",
}

__all__ = [
    "bifurcation",
    "covariance_by_distance",
    "density_traces",
    "diversity_against",
    "nearest_neighbour_spacing",
    "population_dynamics",
    "saturated_diversity",
    "species_over_time",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
