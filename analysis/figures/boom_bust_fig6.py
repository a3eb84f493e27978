"""Doebeli et al., Fig. 6: the covariance of two phenotypes' densities against their distance."""

import pandas as pd

from analysis.figures import Drawing, Grid, Kept, Needs, Results, Scale
from analysis.figures._boom_bust import letter, scientific
from evodiv import measures, plots
from evodiv.plots import style
from evodiv.sweeps import Sweep

CASES = {(1.2, 50): style.BLACK, (1.2, 20): style.VERMILION, (5, 5): style.BLUE}  # (lambda, beta)


def covariance(sweep: Sweep, window: int) -> pd.DataFrame:
    return measures.covariance_by_distance(sweep, window, bin_width=0.05)


def lengths(scale: Scale) -> tuple[float, float]:
    """The generations before the window, and in it."""
    return scale.pick(quick=(5e5, 1e4), paper=(5e6, 5e6))


def needs(scale: Scale) -> Needs:
    before, window = lengths(scale)
    size = {"generations": before, "replicates": scale.pick(quick=1, paper=3)}
    return {
        (rate, beta): Kept(
            f"fig6-lambda-{rate:g}-beta-{beta}",
            covariance,
            sweep=Grid("boom-bust/fig6.toml", growth_rate=rate, beta=beta, **size),
            window=int(window),
        )
        for rate, beta in CASES
    }


def draw(results: Results, scale: Scale) -> Drawing:
    figure, axes = style.subplots(1, 2, size=(9, 3.7))
    for (rate, beta), colour in CASES.items():
        table, label = results[rate, beta], rf"$\lambda$ = {rate}, $\beta$ = {beta}"
        for ax, quantity in zip(axes, ("covariance", "correlation"), strict=True):
            plots.plot_covariance(table, ax, quantity=quantity, label=label, color=colour)
            ax.set_xlim(0, 2)
    letter(axes)
    data = pd.concat(dict(results), names=["growth_rate", "beta", None]).droplevel(2)
    before, window = map(scientific, lengths(scale))
    note = f"Each of {window} generations after the first {before}, in {data.replicate.max()} runs"
    return Drawing(figure, data, note)
