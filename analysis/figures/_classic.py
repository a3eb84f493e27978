"""Drawing shared by the figures of the classic models."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from evodiv.plots import style


def band(
    ax: Axes, runs: pd.DataFrame, x: str, y: str, colour: str, label: str | None = None
) -> None:
    """The mean of y at each x, with a band of one standard error."""
    groups = runs.groupby(x)[y]
    mean, error = groups.mean(), groups.sem()
    ax.plot(mean, "o-", color=colour, label=label, markersize=3)
    ax.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)


def mark(ax: Axes, level: float, label: str, *, vertical: bool = False) -> None:
    """A dashed line at a published or predicted value."""
    line = ax.axvline if vertical else ax.axhline
    line(level, color=style.GREY, linestyle="--", linewidth=0.8, label=label)


def abundances(runs: Mapping[Any, Any]) -> dict[str, pd.DataFrame]:
    """Each run's table, to be written beside the figure."""
    return {str(name): run.abundances for name, run in runs.items()}
