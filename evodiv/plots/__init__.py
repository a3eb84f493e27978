"""Figures, videos and reports. Plot functions take and return matplotlib axes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evodiv.plots.ancestry import plot_lifetimes, plot_lineages_through_time, plot_species_tree
    from evodiv.plots.community import plot_community, plot_trait_history
    from evodiv.plots.consumer_resource import (
        plot_abundance_distribution,
        plot_ensemble,
        plot_richness,
        plot_spectrum,
    )
    from evodiv.plots.continuous import plot_abundances, plot_resources
    from evodiv.plots.curves import plot_diversity, plot_species, plot_summary
    from evodiv.plots.fluctuations import (
        plot_bifurcation,
        plot_covariance,
        plot_lyapunov,
        plot_spacing,
        plot_traces,
    )
    from evodiv.plots.invasion import plot_fitness_landscape, plot_invasibility
    from evodiv.plots.report import save_report
    from evodiv.plots.tilman import plot_tilman
    from evodiv.plots.video import save_video

__all__ = [
    "plot_abundance_distribution",
    "plot_abundances",
    "plot_bifurcation",
    "plot_community",
    "plot_covariance",
    "plot_diversity",
    "plot_ensemble",
    "plot_fitness_landscape",
    "plot_invasibility",
    "plot_lifetimes",
    "plot_lineages_through_time",
    "plot_lyapunov",
    "plot_resources",
    "plot_richness",
    "plot_spacing",
    "plot_species",
    "plot_species_tree",
    "plot_spectrum",
    "plot_summary",
    "plot_tilman",
    "plot_traces",
    "plot_trait_history",
    "save_report",
    "save_video",
]

# Imported on first use, because matplotlib is slow to load.
_MODULES = {
    "plot_lifetimes": "ancestry",
    "plot_lineages_through_time": "ancestry",
    "plot_species_tree": "ancestry",
    "plot_community": "community",
    "plot_trait_history": "community",
    "plot_abundance_distribution": "consumer_resource",
    "plot_ensemble": "consumer_resource",
    "plot_richness": "consumer_resource",
    "plot_spectrum": "consumer_resource",
    "plot_abundances": "continuous",
    "plot_resources": "continuous",
    "plot_diversity": "curves",
    "plot_species": "curves",
    "plot_summary": "curves",
    "plot_bifurcation": "fluctuations",
    "plot_covariance": "fluctuations",
    "plot_lyapunov": "fluctuations",
    "plot_spacing": "fluctuations",
    "plot_traces": "fluctuations",
    "plot_fitness_landscape": "invasion",
    "plot_invasibility": "invasion",
    "save_report": "report",
    "plot_tilman": "tilman",
    "save_video": "video",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
