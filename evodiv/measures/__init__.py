"""Statistics of a finished or running run, or of a sweep."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evodiv.measures.abundances import abundance_distribution, dynamical_regime, richness
    from evodiv.measures.ancestry import species_tree, species_turnover
    from evodiv.measures.covariance import covariance_by_distance
    from evodiv.measures.divergence import community_lyapunov
    from evodiv.measures.diversity import diversity_against, saturated_diversity, species_over_time
    from evodiv.measures.dynamics import attractor, lyapunov_exponent
    from evodiv.measures.invaders import break_even_levels, invasion_rates
    from evodiv.measures.marginality import fluctuation_directions, nonlinearity, survivor_spectrum
    from evodiv.measures.newick import species_newick
    from evodiv.measures.population import bifurcation, population_dynamics
    from evodiv.measures.spacing import nearest_neighbour_spacing
    from evodiv.measures.traces import density_traces

__all__ = [
    "abundance_distribution",
    "attractor",
    "bifurcation",
    "break_even_levels",
    "community_lyapunov",
    "covariance_by_distance",
    "density_traces",
    "diversity_against",
    "dynamical_regime",
    "fluctuation_directions",
    "invasion_rates",
    "lyapunov_exponent",
    "nearest_neighbour_spacing",
    "nonlinearity",
    "population_dynamics",
    "richness",
    "saturated_diversity",
    "species_newick",
    "species_over_time",
    "species_tree",
    "species_turnover",
    "survivor_spectrum",
]

# Imported on first use, because some of them load Numba or SciPy.
_MODULES = {
    "abundance_distribution": "abundances",
    "dynamical_regime": "abundances",
    "richness": "abundances",
    "species_tree": "ancestry",
    "species_turnover": "ancestry",
    "covariance_by_distance": "covariance",
    "community_lyapunov": "divergence",
    "diversity_against": "diversity",
    "saturated_diversity": "diversity",
    "species_over_time": "diversity",
    "attractor": "dynamics",
    "lyapunov_exponent": "dynamics",
    "break_even_levels": "invaders",
    "invasion_rates": "invaders",
    "fluctuation_directions": "marginality",
    "nonlinearity": "marginality",
    "survivor_spectrum": "marginality",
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
