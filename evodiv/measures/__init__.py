"""Statistics of a finished or running run, or of a sweep."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evodiv.measures.ancestry import species_tree, species_turnover
    from evodiv.measures.covariance import covariance_by_distance
    from evodiv.measures.divergence import community_lyapunov
    from evodiv.measures.diversity import diversity_against, saturated_diversity, species_over_time
    from evodiv.measures.newick import species_newick
    from evodiv.measures.population import bifurcation, population_dynamics
    from evodiv.measures.spacing import nearest_neighbour_spacing
    from evodiv.measures.traces import density_traces

__all__ = [
    "bifurcation",
    "community_lyapunov",
    "covariance_by_distance",
    "density_traces",
    "diversity_against",
    "nearest_neighbour_spacing",
    "population_dynamics",
    "saturated_diversity",
    "species_newick",
    "species_over_time",
    "species_tree",
    "species_turnover",
]

# Imported on first use, because some of them load Numba or SciPy.
_MODULES = {
    "species_tree": "ancestry",
    "species_turnover": "ancestry",
    "covariance_by_distance": "covariance",
    "community_lyapunov": "divergence",
    "diversity_against": "diversity",
    "saturated_diversity": "diversity",
    "species_over_time": "diversity",
    "species_newick": "newick",
    "bifurcation": "population",
    "population_dynamics": "population",
    "nearest_neighbour_spacing": "spacing",
    "density_traces": "traces",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
