"""Abundances and resources against time, for two species or for thousands."""

from typing import TYPE_CHECKING, Any

import numpy as np

from evodiv.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Paul Tol's "muted" scheme with black, orange and grey, which colour-blind readers can tell apart.
COLOURS = (
    *("#332288", "#CC6677", "#117733", "#DDCC77", "#88CCEE", "#882255"),
    *("#44AA99", "#999933", "#AA4499", "#000000", "#EE7733", "#999999"),
)
_MOST_POINTS = 400_000
_MOST_PER_LINE = 8000
_DECADES = 12


def plot_abundances(run: Any, ax: "Axes | None" = None, *, log: bool | None = None) -> "Axes":
    """A line per species. By default the scale is logarithmic if there are many."""
    return _plot_table(run, "abundances", "abundance", ax, log)


def plot_resources(run: Any, ax: "Axes | None" = None, *, log: bool | None = None) -> "Axes":
    """A line per resource. By default the scale is logarithmic if their levels differ greatly."""
    if "abundances" in run.table_names and "resources" not in run.table_names:
        raise InputError(f"The model {run.config['model']!r} has no resources. Plot abundances.")
    return _plot_table(run, "resources", "resource level", ax, log)


def _plot_table(run: Any, name: str, label: str, ax: "Axes | None", log: bool | None) -> "Axes":
    from matplotlib import pyplot as plt

    ax = ax or plt.subplots(layout="constrained")[1]
    ax.set(xlabel="time", ylabel=label)
    table = getattr(run, name) if name in run.table_names else None
    if table is None or table.empty:
        ax.text(0.5, 0.5, "nothing recorded yet", ha="center", transform=ax.transAxes)
        return ax
    times, values = table.index.to_numpy(), table.to_numpy()
    many = values.shape[1] > len(COLOURS)
    if log is None:
        wide = values.max() > 1e3 * np.median(values.max(axis=0))
        spent = name == "resources" and values.max() > 1e2 * np.median(values)
        log = bool((many or wide or spent) and values.min() >= 0 and values.max() > 0)
    rows = min(max(_MOST_POINTS // values.shape[1], 100), _MOST_PER_LINE)
    times, values = _envelope(times, values, rows)
    if log:
        values = np.where(values > 0, values, np.nan)
        ax.set_yscale("log")
    (_draw_crowd if many else _draw_named)(ax, times, values, list(table.columns))
    if log and np.isfinite(values).any():
        top = np.nanmax(values)
        ax.set_ylim(max(np.nanmin(values), top / 10.0**_DECADES) / 2, top * 2)
    ax.margins(x=0)
    return ax


def _draw_named(ax: "Axes", times: Any, values: Any, names: list[str]) -> None:
    marker = "o" if len(times) == 1 else None
    lines = [
        ax.plot(times, column, color=colour, linewidth=1, marker=marker)[0]
        for column, colour in zip(values.T, COLOURS, strict=False)
    ]
    legend = ax.legend(
        lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a user's name may hold dollar signs


def _draw_crowd(ax: "Axes", times: Any, values: Any, names: list[str]) -> None:
    from matplotlib.collections import LineCollection

    lines = np.stack(np.broadcast_arrays(times, values.T), axis=-1)
    width = 0.8 if len(names) < 100 else 0.4
    ax.add_collection(
        LineCollection(list(lines), colors=COLOURS, linewidths=width, rasterized=True)
    )
    ax.autoscale_view()


def _envelope(times: Any, values: Any, rows: int) -> tuple[Any, Any]:
    """About so many rows: the extremes of each stretch, so that no peak is lost to thinning."""
    if len(times) <= rows:
        return times, values
    starts = np.linspace(0, len(times), rows // 2, endpoint=False).astype(int)
    ends = np.append(starts[1:], len(times)) - 1
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    rising = values[ends] >= values[starts]
    pairs = np.stack([np.where(rising, low, high), np.where(rising, high, low)], axis=1)
    return np.column_stack([times[starts], times[ends]]).ravel(), pairs.reshape(-1, values.shape[1])
