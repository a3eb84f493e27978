"""Doebeli et al., Fig. 3: diversity against beta, for four growth rates."""

from analysis.figures import Drawing, Grid, Needs, Results, Scale
from analysis.figures._boom_bust import draw_curves, extent, sweep_size
from evodiv.measures import diversity_table
from evodiv.plots import style

# The counts that the paper's text gives: at beta = 1, in Fig. 2B, and for lambda = 1.6.
PUBLISHED = {1: 16, 45: 47, 30: 25}


def needs(scale: Scale) -> Needs:
    fewer = {"beta": [1, 5, 15, 30, 45, 110]} if scale is Scale.QUICK else {}
    return {"grid": Grid("boom-bust/fig3.toml", **sweep_size(scale), **fewer)}


def draw(results: Results, scale: Scale) -> Drawing:
    figure, ax = style.subplots(size=(6, 4))
    table = diversity_table(results["grid"])
    draw_curves(table, ax, "beta", "growth_rate", r"$\lambda$ = {:g}", PUBLISHED)
    return Drawing(figure, table, extent(results["grid"]))
