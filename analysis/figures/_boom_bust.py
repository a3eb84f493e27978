"""What the boom-bust figures share: sizes, curves and captions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from analysis.figures._drawing import Scale
from analysis.needs import Film, Member
from evodiv import Run, plots
from evodiv.plots import style
from evodiv.species import find_species
from evodiv.sweeps import Sweep

FAILURES = "c: count changing, b: can branch, i: invadable"


def sweep_size(scale: Scale) -> dict[str, Any]:
    """The length and replicates of a sweep."""
    return scale.pick(
        quick={"generations": 5e5, "replicates": 1},
        gallery={"generations": 3e6, "replicates": 2},
        paper={"generations": 1e7, "replicates": 3},
    )


def film(run: Member, scale: Scale, **options: Any) -> Film:
    """A video of a run."""
    if scale is Scale.QUICK:
        return Film(run, frames=50, fps=10, size=(640, 360), **options)
    return Film(run, **options)


def counts(run: Run) -> dict[str, int]:
    """The species in the last snapshot, by each method."""
    rows, distance = run.snapshot(), run.config["species_distance"]
    community = rows.filter(regex=r"^x\d"), rows["density"]
    return {way: len(find_species(*community, distance, way)) for way in ("linkage", "centroid")}


def draw_community(run: Run, ax: Axes, title: str) -> None:
    plots.plot_community(run, ax)
    found = "{linkage} species by linkage, {centroid} by centroid".format(**counts(run))
    ax.set_title(f"{title}\n{found}" + "\nAll extinct later" * (run.outcome == "extinct"), size=9)


def draw_curves(
    table: pd.DataFrame,
    ax: Axes,
    key: str,
    by: str,
    label: str,
    published: Mapping[Any, float] | None = None,
) -> None:
    """Diversity against `key`, with a curve for each value of `by`, formatted into `label`."""
    for (value, rows), marker in zip(table.groupby(by), style.MARKERS, strict=False):
        plots.plot_diversity(rows, ax, key=key, label=label.format(value), marker=marker)
    if published:
        ax.plot(*zip(*published.items(), strict=True), "k*", markersize=9, label="Published")
        ax.set_ylim(top=max(ax.get_ylim()[1], 1.03 * max(published.values())))
    unsaturated = "" if table["saturated"].all() else f". Open: not saturated\n{FAILURES}"
    style.note(ax, f"Spread: s.d. over time and replicates{unsaturated}")
    ax.legend()


def extent(source: Run | Sweep) -> str:
    """Length and replicates, for a figure's note: "$10^7$ generations, 3 replicates"."""
    run = next(source.runs()) if isinstance(source, Sweep) else source
    replicates = source.summary["replicate"].max() if isinstance(source, Sweep) else 1
    unit = "generations" if "generations" in run.config else "units of time"
    return f"{scientific(run.length)} {unit}, {replicates} replicate{'s' * int(replicates > 1)}"


def scientific(value: float) -> str:
    """A large or small number as a power of ten, in matplotlib's mathematics."""
    if 1 <= value < 1e4:
        return f"{value:g}"
    power = math.floor(math.log10(value) + 1e-9)
    factor = f"{value / 10**power:.3g}"
    return f"$10^{{{power}}}$" if factor == "1" else rf"${factor}\times10^{{{power}}}$"


def letter(axes: Sequence[Axes]) -> None:
    """Name the panels A, B, C and so on."""
    for ax, name in zip(axes, "ABCDEFGH", strict=False):
        ax.annotate(
            name, (0, 1), (-32, 6), "axes fraction", "offset points", weight="bold", size=11
        )


def level(ax: Axes, species: float, label: str, linestyle: str = ":") -> None:
    """Mark a number of species across a plot, and name it in the legend."""
    ax.axhline(species, color="0.3", linestyle=linestyle, linewidth=1, label=label)
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.1 * species))
