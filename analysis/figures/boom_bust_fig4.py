"""Doebeli et al., Fig. 4: neighbours on a fixed grid boom in turn."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import evodiv
from analysis.figures import Compute, Drawing, Needs, Results, Scale
from analysis.figures._boom_bust import Evolve, extent, letter
from evodiv import measures
from evodiv.plots import style
from evodiv.results import Run


def survivors(run: Run) -> pd.DataFrame:
    """How many of the run's phenotypes persist when its grid is stretched or shrunk."""
    grid, rows = run.snapshot(0)[["x1", "x2", "density"]], []
    for edge in np.arange(70, 101, 2) / 100:
        stretch = edge / grid["x1"].max()
        for beta in (1, 30):
            initial = grid * [stretch, stretch, 1]
            series = evodiv.simulate(run.parameters, initial=initial, beta=beta).series
            rows.append({"beta": beta, "edge": edge, "survivors": series["phenotypes"].iloc[-1]})
    return pd.DataFrame(rows)


def needs(scale: Scale) -> Needs:
    run = Evolve("fig4", generations=scale.pick(quick=1e5, paper=1e6))
    return {"run": run, "survivors": Compute(survivors, seconds=30 * run.seconds, run=run)}


def draw(results: Results, scale: Scale) -> Drawing:
    figure = Figure(figsize=(8, 5.6))
    panels = figure.subplot_mosaic("AAA;BCC")
    traces = measures.density_traces(results["run"], 50, by="phenotype")
    traces["generation"] -= traces["generation"].min()
    panels["B"].scatter("x1", "x2", data=results["run"].snapshot(), color="0.7")
    row = traces[traces["x2"] == 0]
    for (x1, trace), colour in zip(row.groupby("x1"), style.PALETTE, strict=False):
        panels["A"].plot(trace["generation"], trace["density"], color=colour)
        panels["B"].scatter(x1, 0, color=colour, s=60)
    panels["A"].set(xlabel="Generations after the end of the run", ylabel="Density", ylim=(0, None))
    panels["B"].set(xlabel="Trait $x_1$", ylabel="Trait $x_2$", aspect="equal")

    for (beta, rows), marker in zip(results["survivors"].groupby("beta"), "os", strict=True):
        panels["C"].plot("edge", "survivors", data=rows, marker=marker, label=rf"$\beta$ = {beta}")
    panels["C"].axvline(0.84, color=style.GREY, linestyle=":", label="Grid of A and B")
    panels["C"].set(xlabel="Half-width of the grid", ylabel="Survivors of 25", ylim=(0, 27))
    panels["C"].legend(loc="lower right")
    letter(list(panels.values()))
    data = {"traces": traces, "survivors": results["survivors"]}
    return Drawing(figure, data, extent(results["run"]))
