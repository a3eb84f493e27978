"""Doebeli et al., Fig. S2: extinction thresholds at beta = 110; with videos."""

import pandas as pd
from matplotlib.figure import Figure

from analysis.figures import Drawing, Grid, Member, Needs, Results, Scale
from analysis.figures._boom_bust import draw_community, extent, film, letter, scientific
from evodiv import measures, plots


def needs(scale: Scale) -> Needs:
    grid = Grid("boom-bust/s2.toml", generations=scale.pick(quick=5e5, paper=1e7))
    films = {panel: film(Member(grid, row), scale) for row, panel in enumerate("abc")}
    return {"grid": grid, **films}


def draw(results: Results, scale: Scale) -> Drawing:
    figure = Figure(figsize=(10.5, 6))
    panels = figure.subplot_mosaic("abc;ddd", height_ratios=[3, 2])
    phenotypes = []
    for panel, run in zip("abc", results["grid"].runs(), strict=True):
        threshold = run.config["extinction_threshold"]
        label = f"Threshold {scientific(threshold)}"
        draw_community(run, panels[panel], label)
        panels[panel].set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3))
        plots.plot_species(run, panels["d"], label=label, linewidth=0.8)
        phenotypes.append(run.snapshot().assign(extinction_threshold=threshold))
    letter(list(panels.values()))
    history = measures.species_over_time(results["grid"])
    data = {"phenotypes": pd.concat(phenotypes), "history": history}
    videos = {panel: results[panel] for panel in "abc"}
    return Drawing(figure, data, extent(results["grid"]), videos)
