"""Plots of the measures. Each takes a run, a sweep, or the table that its measure returned."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evodiv.errors import InputError
from evodiv.measures.diversity import counting_method, diversity_table, species_over_time
from evodiv.measures.sources import Source, first_run, opened, swept_keys
from evodiv.plots import style
from evodiv.plots.captions import NOTHING_YET


def measured(data: Source, measure: Any, **options: Any) -> pd.DataFrame:
    return data if isinstance(data, pd.DataFrame) else measure(data, **options)


def keys_of(table: pd.DataFrame) -> list[str]:
    """The swept keys in a measure's table: the columns between run and replicate."""
    return list(table.columns[1 : table.columns.get_loc("replicate")]) if "run" in table else []


def cases(
    table: pd.DataFrame, keys: list[str], line: Mapping[str, Any]
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows for each combination of `keys`, with a label and colour that `line` overrides."""
    keys = [key for key in keys if table[key].nunique(dropna=False) > 1]
    if not keys:
        yield table, dict(line)
        return
    groups = table.groupby(keys, dropna=False)
    for (values, rows), colour in zip(groups, style.colours(groups.ngroups), strict=True):
        label = ", ".join(f"{k} = {_shown(v)}" for k, v in zip(keys, values, strict=True))
        yield rows, {"label": style.literal(label), "color": colour, **line}


def _shown(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 30 else f"…{text[-29:]}"


def banded(ax: Axes, x: Any, y: Any, error: Any, **line: Any) -> Any:
    """Draw a curve in a band of its own colour, and return that colour."""
    y, error = np.asarray(y, float), np.nan_to_num(np.asarray(error, float))
    (curve,) = ax.plot(
        x, y, **{"linewidth": 1.3, **({"marker": "o"} if len(y) == 1 else {}), **line}
    )
    if error.any():
        ax.fill_between(x, y - error, y + error, color=curve.get_color(), alpha=0.2, linewidth=0)
    return curve.get_color()


def note(ax: Axes, text: str) -> None:
    """Say above the plot what its bands or marks mean."""
    ax.set_title(text, loc="right", size=8, color=style.GREY)


def plot_species(data: Source, ax: Axes | None = None, **line: Any) -> Axes:
    """Species against time. A sweep shows the mean of its replicates, with their deviation."""
    table, ax = measured(data, species_over_time), style.axes(ax)
    if table.empty:
        return style.message(ax, NOTHING_YET)
    clock = "generation" if "generation" in table else "time"
    keys = keys_of(table)
    for rows, options in cases(table, keys, line):
        counts = _side_by_side(rows, clock)
        banded(ax, counts.index, counts.mean(axis=1), counts.std(axis=1), **options)
        if counts.shape[1] > 1:
            note(ax, "Bands: s.d. between replicates")
    style.clock_axis(ax, clock.capitalize())
    _count_axis(ax, table)
    many_cases(ax, keys)
    return ax


def _side_by_side(rows: pd.DataFrame, clock: str) -> pd.DataFrame:
    """A column of counts per run. An extinct run stays at zero; an unfinished one drops out."""
    if "run" not in rows:
        return rows.set_index(clock)[["species"]]
    counts = rows.pivot_table("species", index=clock, columns="run")
    carried = counts.ffill()
    return carried.where(counts.bfill().notna() | (carried == 0))


def many_cases(ax: Axes, keys: list[str]) -> None:
    """Add a legend or, for more curves than it could name, the two ends of their colours."""
    handles, labels = ax.get_legend_handles_labels()
    if len(handles) <= style.MOST_LEGEND_ENTRIES:
        style.legend(ax)
    else:
        picks = np.linspace(0, len(handles) - 1, 5).round().astype(int)
        title = f"5 of {len(handles)} curves"
        shown = [handles[k] for k in picks], [labels[k] for k in picks]
        ax.legend(*shown, title=title, frameon=False, fontsize=8, title_fontsize=8)


def _count_axis(ax: Axes, table: pd.DataFrame) -> None:
    methods = table["method"].unique()
    ax.set_ylabel(f"Species ({methods[0] if len(methods) == 1 else 'counted as swept'})")
    ax.set_ylim(0, max(1.08 * ax.dataLim.y1, 1.2))
    ax.locator_params("y", integer=True)


def plot_diversity(
    data: Source,
    ax: Axes | None = None,
    *,
    key: str | None = None,
    published: Mapping[float, float] | None = None,
    **line: Any,
) -> Axes:
    """Diversity at saturation against a key (beta, or else the first swept), a curve per other key.

    The band is the standard deviation over time and replicates together. Open markers have not
    saturated. `published` maps values of the key to counts, which are marked with stars.
    """
    if isinstance(data, pd.DataFrame):
        table = data
    else:
        source = opened(data)
        table = diversity_table(source)
        if not swept_keys(source) and (key or "beta") in source.config:
            table.insert(0, key or "beta", [source.config[key or "beta"]])
    keys = list(table.columns[: table.columns.get_loc("species")])
    key, ax = chosen_key(table, keys, key), style.axes(ax)
    others = [other for other in keys if other != key]
    for index, (rows, options) in enumerate(cases(table, others, line)):
        rows = rows.sort_values(key)
        options = {"marker": style.MARKERS[index % len(style.MARKERS)], "markersize": 5, **options}
        x, rising = positions(rows[key]), ~rows["saturated"].to_numpy(bool)
        spread = np.hypot(rows["sd_time"], rows["sd_replicates"].fillna(0))
        colour = against_key(ax, x, rows["species"], spread, **options)
        hollow = {"s": 25, "marker": options["marker"], "c": "w", "edgecolors": colour, "zorder": 3}
        ax.scatter(x[rising], rows["species"][rising], **hollow)
    if published:
        ax.plot(*zip(*published.items(), strict=True), "k*", markersize=9, label="Published")
    unsaturated = "" if table["saturated"].all() else ". Open: not saturated"
    note(ax, f"Spread: s.d. over time and replicates{unsaturated}")
    key_axis(ax, key, table[key])
    _count_axis(ax, table)
    many_cases(ax, others)
    return ax


def plot_summary(
    sweep: Source,
    ax: Axes | None = None,
    *,
    column: str | None = None,
    key: str | None = None,
    **line: Any,
) -> Axes:
    """One result in a sweep's summary against a swept key, with the replicates' deviation."""
    sweep = opened(sweep)
    table, results, ax = sweep.summary, result_columns(sweep), style.axes(ax)
    if not results:
        return style.message(ax, "No run of this sweep has a result yet")
    column = column or results[0]
    if column not in results:
        raise InputError(f"column = {column!r} is no result. Choose from: {', '.join(results)}.")
    keys = list(sweep.keys) or ["replicate"]
    table = table[table[column].notna()].copy()
    table[keys] = table[keys].map(lambda value: value if np.isscalar(value) else str(value))
    key = chosen_key(table, keys, key)
    others = [other for other in keys if other != key]
    for rows, options in cases(table, others, line):
        values = rows[column].astype(float).groupby(rows[key]).agg(["mean", "std"])
        options = {"marker": "o", "markersize": 4, **options}
        against_key(ax, positions(values.index), values["mean"], values["std"], **options)
    note(ax, "At each run's end. Spread: s.d. between replicates")
    key_axis(ax, key, table[key])
    ax.set_ylabel(style.literal(result_label(sweep, column)))
    many_cases(ax, others)
    return ax


def result_columns(sweep: Source) -> list[str]:
    """The numbers that the model reported, among the columns of a sweep's summary."""
    table = sweep.summary.drop(columns=[*sweep.keys, "replicate", "seed"], errors="ignore")
    numbers = table.select_dtypes(["number", "bool"]).dropna(axis=1, how="all")
    return [name for name in numbers if name not in ("reached", "worst_load_error")]


def result_label(sweep: Source, column: str) -> str:
    """A result's name in words, with the method if it is a count of species."""
    label = column.replace("_", " ").capitalize()
    if column not in ("species", "final_species"):
        return label
    run = first_run(sweep)
    if {"species_method", "species_distance", "richness_threshold"} & set(sweep.keys):
        return f"{label} (counted as swept)"
    return f"{label} ({counting_method(run)})"


def chosen_key(table: pd.DataFrame, keys: list[str], key: str | None) -> str:
    """The key for the horizontal axis: by default beta, or else the one with the most values."""
    if key is None and keys:
        return max(keys, key=lambda k: (k == "beta" and table[k].nunique() > 1, table[k].nunique()))
    if key not in keys:
        choices = f"Choose from: {', '.join(keys)}." if keys else "Give a sweep over some key."
        raise InputError(f"key = {key!r} was not swept. {choices}")
    return key


def positions(values: Any) -> Any:
    """Numbers as they are; anything else as the names of categories."""
    if values.dtype.kind in "iuf":
        return values.to_numpy(float)
    return np.array([style.literal(_shown(value)) for value in values])


def against_key(ax: Axes, x: Any, y: Any, spread: Any, **line: Any) -> Any:
    """A banded curve, or separate error bars where there is no curve to follow."""
    if x.dtype.kind == "f" and len(x) > 1:
        return banded(ax, x, y, spread, **line)
    bars = ax.errorbar(x, y, np.nan_to_num(spread), **{"linestyle": "", "capsize": 3, **line})
    return bars.lines[0].get_color()


def key_axis(ax: Axes, key: str, values: pd.Series) -> None:
    ax.set_xlabel(style.key_label(key))
    if values.dtype.kind not in "iuf":
        ax.margins(x=0.2)
    elif values.min() > 0 and values.max() / values.min() >= 1000:
        ax.set_xscale("log")
    elif values.dtype.kind in "iu":
        ax.locator_params("x", integer=True)
