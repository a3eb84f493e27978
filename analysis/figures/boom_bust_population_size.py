"""Diversity against the number of individuals, beside the density model's."""

import pandas as pd

from analysis.figures import Drawing, Needs, Results, Scale
from analysis.figures._boom_bust import Grid, diversity, draw_curves, extent, level, sweep_size
from evodiv.plots import style

KEPT = "From a saturated community, 0.1 mutants a generation"
EVOLVED = "From one ancestor, {:g} mutants a generation"
MORE_MUTANTS = 3


def needs(scale: Scale) -> Needs:
    size = sweep_size(scale)
    fewer = {"population_size": [1e4, 1e8, 1e12]} if scale is Scale.QUICK else {}
    faster = {
        (EVOLVED.format(MORE_MUTANTS), individuals): Grid(
            "population-size",
            **size | scale.pick(quick={"generations": 2e5}, gallery={"replicates": 1}, paper={}),
            initial=None,
            population_size=[individuals],
            mutation_probability=MORE_MUTANTS / individuals,
        )
        for individuals in scale.pick(quick=[1e4, 1e12], paper=[1e4, 1e6, 1e8, 1e10, 1e12])
    }
    return {
        (KEPT, None): Grid("population-size", **size, **fewer),
        (EVOLVED.format(0.1), None): Grid("population-size", **size, **fewer, initial=None),
        **faster,
        "densities": Grid("fig2b", **size),
    }


def draw(results: Results, scale: Scale) -> Drawing:
    figure, ax = style.subplots(size=(6.4, 4.4))
    grids = {key: grid for key, grid in results.items() if key != "densities"}
    table = pd.concat([diversity(grid).assign(start=key[0]) for key, grid in grids.items()])
    densities = diversity(results["densities"])
    draw_curves(table, ax, "population_size", "start", "{}")
    level(ax, densities["species"].item(), "Density model", "--")
    ax.set(xlabel="Individuals at a carrying capacity of 1", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.legend(loc="upper left")
    first, *_, last = grids.values()
    note = f"0.1 mutants: {extent(first)}. {MORE_MUTANTS} mutants: {extent(last)}"
    return Drawing(figure, {"individuals": table, "densities": densities}, note)
