"""Figures, videos and reports. Plot functions take and return matplotlib axes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evodiv.plots.ancestry import plot_lifetimes, plot_lineages_through_time, plot_species_tree
    from evodiv.plots.community import plot_community, plot_trait_history
    from evodiv.plots.curves import plot_diversity, plot_species, plot_summary
    from evodiv.plots.fluctuations import (
        plot_bifurcation,
        plot_covariance,
        plot_lyapunov,
        plot_spacing,
        plot_traces,
    )
    from evodiv.plots.report import save_report
    from evodiv.plots.video import save_video

__all__ = [
    "plot_bifurcation",
    "plot_community",
    "plot_covariance",
    "plot_diversity",
    "plot_lifetimes",
    "plot_lineages_through_time",
    "plot_lyapunov",
    "plot_spacing",
    "plot_species",
    "plot_species_tree",
    "plot_summary",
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
    "plot_diversity": "curves",
    "plot_species": "curves",
    "plot_summary": "curves",
    "plot_bifurcation": "fluctuations",
    "plot_covariance": "fluctuations",
    "plot_lyapunov": "fluctuations",
    "plot_spacing": "fluctuations",
    "plot_traces": "fluctuations",
    "save_report": "report",
    "save_video": "video",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
