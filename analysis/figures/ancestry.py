"""The species tree of Fig. 2B's community, its turnover, and who could invade it."""

import pandas as pd
from matplotlib.figure import Figure

from analysis.figures import Compute, Drawing, Needs, Results, Scale, Simulate
from evodiv import Run
from evodiv.measures import species_tree
from evodiv.plots import (
    plot_fitness_landscape,
    plot_invasibility,
    plot_lifetimes,
    plot_lineages_through_time,
    plot_species_tree,
)
from evodiv.theory import Landscape, fitness_landscape, pairwise_invasibility


def needs(scale: Scale) -> Needs:
    generations = scale.pick(quick=1_000_000, paper=3_000_000)
    run = Simulate("boom-bust/fig2b.toml", generations=generations)
    return {"run": run, "fitness": Compute(final_fitness, run=run)}


def final_fitness(run: Run) -> pd.DataFrame:
    landscape = fitness_landscape(run)
    parts = [landscape.table.assign(resident=False), landscape.residents.assign(resident=True)]
    return pd.concat(parts, ignore_index=True)


def draw(results: Results, scale: Scale) -> Drawing:
    run, fitness = results["run"], results["fitness"]
    tree, invasibility = species_tree(run), pairwise_invasibility(run)
    grid, residents = (rows.drop(columns="resident") for _, rows in fitness.groupby("resident"))

    figure = Figure(figsize=(12, 6.6), layout="constrained")
    panels = figure.subplot_mosaic("ABC;ADE", width_ratios=(1.2, 1, 1))
    plot_species_tree(tree, panels["A"])
    plot_lineages_through_time(tree, panels["B"])
    plot_lifetimes(tree, panels["C"])
    plot_fitness_landscape(Landscape(grid, ("x1", "x2"), residents), panels["D"])
    plot_invasibility(invasibility, panels["E"])
    for letter, ax in panels.items():
        ax.set_title(letter, loc="left", weight="bold")

    data = {
        "species": tree.species,
        "lineages": tree.through_time(),
        "lifetimes": tree.lifetimes(),
        "fitness": fitness,
        "invasibility": invasibility.stack().rename("fitness").reset_index(),
    }
    return Drawing(figure, data, note=f"One run of {run.now:,} generations at the defaults.")
