"""Doebeli et al., Fig. 5: diversity against beta, for one, two and three traits."""

import pandas as pd

from analysis.figures import Drawing, Grid, Needs, Results, Scale
from analysis.figures._boom_bust import draw_curves, extent, letter, sweep_size
from evodiv import measures, plots
from evodiv.measures import diversity_table
from evodiv.plots import style

PUBLISHED = {1: 16, 45: 47}  # for two traits; the paper's text gives no others


def needs(scale: Scale) -> Needs:
    fewer = {"beta": [1, 5, 15, 30, 45, 110]} if scale is Scale.QUICK else {}
    costly = scale.pick(
        quick={"generations": 5e5, "replicates": 1, "beta": [1, 45, 110]},
        gallery={"generations": 5e6, "replicates": 1, "beta": [1, 20, 30, 45, 65, 110]},
        paper=sweep_size(scale),
    )
    return {
        "few": Grid("boom-bust/fig5.toml", dimensions=[1, 2], **sweep_size(scale), **fewer),
        "three": Grid("boom-bust/fig5.toml", dimensions=[3], **costly),
    }


def draw(results: Results, scale: Scale) -> Drawing:
    figure, (curves, growth) = style.subplots(1, 2, size=(9, 3.9))
    table = pd.concat([diversity_table(results["few"]), diversity_table(results["three"])])
    draw_curves(table, curves, "beta", "dimensions", "$d$ = {}", PUBLISHED)
    history = measures.species_over_time(results["three"])
    plots.plot_species(history, growth, linewidth=0.8).set_title("$d$ = 3")
    letter([curves, growth])
    note = f"$d$ = 1 and 2: {extent(results['few'])}. $d$ = 3: {extent(results['three'])}"
    return Drawing(figure, {"diversity": table, "history": history}, note)
