"""What the boom-bust figures share: runs that know their cost, grids of them, and captions."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from analysis.figures._drawing import Scale
from analysis.figures._tasks import CONFIGS, Film, Group, Simulate
from evodiv import plots
from evodiv.config import as_config, read_config
from evodiv.measures.diversity import diversity_table
from evodiv.measures.sources import community_of
from evodiv.plots import style
from evodiv.plots.curves import note
from evodiv.results import Run
from evodiv.species import find_species


class Evolve(Simulate):
    """A run of runs/boom-bust/NAME.toml."""

    def __init__(self, name: str, **overrides: Any) -> None:
        super().__init__(f"boom-bust/{name}.toml", seconds=0, **overrides)
        self.keys = as_config(self.parameters)
        self.seconds = 0.2 + self.parameters.length * _microseconds(self.keys) / 1e6


class Grid(Group):
    """The runs of the sweep in runs/boom-bust/NAME.toml. Its result can be measured as a sweep.

    An override that is a list is swept, and any other is fixed. Replicate n has seed n, not a seed
    derived from its place in a sweep, so that figures which need the same run can share it.
    """

    inputs: tuple[Evolve, ...]

    def __init__(self, name: str, **overrides: Any) -> None:
        config = read_config(CONFIGS / "boom-bust" / f"{name}.toml")
        replicates = overrides.pop("replicates", config.get("replicates", 1))
        keys = config.get("sweep", {}) | overrides
        swept = {key: values for key, values in keys.items() if isinstance(values, list)}
        seeds = range(1, 1 + replicates)
        points = [dict(zip(swept, v, strict=True)) for v in itertools.product(*swept.values())]
        self.keys = list(swept)
        self.labels = [{**point, "replicate": seed} for point in points for seed in seeds]
        self.inputs = tuple(
            Evolve(name, **(keys | point), seed=seed) for point in points for seed in seeds
        )

    def result(self, store: Path) -> "GridRuns":
        runs = [task.result(store) for task in self.inputs]
        summary = pd.DataFrame(self.labels).assign(run=[t.path(store).name for t in self.inputs])
        return GridRuns(self.keys, summary, runs)


@dataclass(frozen=True)
class GridRuns:
    """As much of a `Sweep` as the measures and plots use."""

    keys: list[str]
    summary: pd.DataFrame
    members: list[Run]

    @property
    def config(self) -> dict[str, Any]:
        return self.members[0].config

    def runs(self) -> Iterator[Run]:
        return iter(self.members)


def sweep_size(scale: Scale) -> dict[str, Any]:
    """The length and replicates of a sweep."""
    return scale.pick(
        quick={"generations": 5e5, "replicates": 1},
        gallery={"generations": 3e6, "replicates": 2},
        paper={"generations": 1e7, "replicates": 3},
    )


def film(run: Evolve, scale: Scale, **options: Any) -> Film:
    """A video of a run."""
    if scale is Scale.QUICK:
        return Film(run, seconds=2, frames=50, fps=10, size=(640, 360), **options)
    return Film(run, seconds=15, **options)


def counts(run: Run) -> dict[str, int]:
    """The species in the last snapshot, by each method."""
    community, distance = community_of(run, run.snapshot()), run.config["species_distance"]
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
    unsaturated = "" if table["saturated"].all() else ". Open: not saturated"
    note(ax, f"Spread: s.d. over time and replicates{unsaturated}")
    ax.legend()


def diversity(source: Run | GridRuns) -> pd.DataFrame:
    """Species over the last quarter of each run. Plots mark the rows that have not saturated."""
    return diversity_table(source)


def extent(source: Run | GridRuns) -> str:
    """Length and replicates, for a figure's note: "$10^7$ generations, 3 replicates"."""
    run = source.members[0] if isinstance(source, GridRuns) else source
    replicates = source.summary["replicate"].max() if isinstance(source, GridRuns) else 1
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


def _microseconds(keys: dict[str, Any]) -> float:
    """The rough cost of a generation, fitted to the gallery's runs."""
    if keys["model"] == "individuals":
        return 55.0
    if keys.get("beta", 1) * math.log(keys.get("growth_rate", 1)) > 16:
        return 0.5  # busts this deep leave one species at most
    per_trait = 14.0 if keys["sigma_alpha"] <= 0.5 else 4.5
    two_traits = 7.0 if keys["sigma_alpha"] <= 0.5 else 1.5
    cost = two_traits * per_trait ** (keys["dimensions"] - 2) * keys.get("substeps", 1) ** 0.5
    return max(cost * (10 * keys["mutation_rate"]) ** 0.4, 0.5)
