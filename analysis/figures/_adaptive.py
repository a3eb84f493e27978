"""What the figures of adaptive dynamics share: a history beside its exact values."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes

from analysis.figures._boom_bust import letter
from analysis.figures._drawing import Drawing
from evodiv import Run
from evodiv.plots import plot_invasibility, plot_trait_history, style


def history(run: Run, ax: Axes, exact: Iterable[float]) -> None:
    plot_trait_history(run, ax)
    for value in exact:
        ax.axhline(value, color=style.VERMILION, linewidth=0.8, linestyle=":")


def history_and_invasion(run: Run, exact: Iterable[float], note: str, **pairs: Any) -> Drawing:
    figure, (left, right) = style.subplots(1, 2, size=(9.5, 3.9), width_ratios=(3, 2))
    history(run, left, exact)
    plot_invasibility(run, right, run_user_code=True, **pairs)
    letter([left, right])
    return Drawing(figure, run.snapshot().reset_index(drop=True), f"Dotted: {note}")
