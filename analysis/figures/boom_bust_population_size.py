"""Diversity against the number of individuals, beside the density model's."""

import pandas as pd

from analysis.figures import Drawing, Needs, Results, Scale
from analysis.figures._boom_bust import Grid, diversity, draw_curves, extent, level, sweep_size
from analysis.figures._tasks import CONFIGS
from evodiv.plots import style

# Evolution is slow here, so the saturated diversity is approached from below and from above.
STARTS = {"one ancestor": None, "a saturated density model": CONFIGS / "data" / "community_2d.csv"}


def needs(scale: Scale) -> Needs:
    size = scale.pick(
        quick={"generations": 1e5, "replicates": 1},
        gallery={"generations": 1e6, "replicates": 1},
        paper={},
    )
    grids = {name: Grid("population-size", initial=path, **size) for name, path in STARTS.items()}
    return {**grids, "densities": Grid("fig2b", **sweep_size(scale))}


def draw(results: Results, scale: Scale) -> Drawing:
    figure, ax = style.subplots(size=(6, 4))
    table = pd.concat([diversity(results[name]).assign(start=name) for name in STARTS])
    densities = diversity(results["densities"])
    draw_curves(table, ax, "population_size", "start", "From {}")
    level(ax, densities["species"].item(), "Density model", "--")
    ax.set(xlabel="Individuals at a carrying capacity of 1", ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.legend(loc="upper left")
    note = f"{extent(results['one ancestor'])}. Density model: {extent(results['densities'])}"
    return Drawing(figure, {"individuals": table, "densities": densities}, note)
