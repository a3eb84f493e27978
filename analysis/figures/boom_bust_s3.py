"""Doebeli et al., Fig. S3: mutation rate and extinction threshold against time; with videos."""

from typing import Any

from analysis.figures import Drawing, Grid, Member, Needs, Results, Scale
from analysis.figures._boom_bust import extent, film, letter, level, scientific
from evodiv import measures, plots
from evodiv.plots import style


def needs(scale: Scale) -> Needs:
    size: dict[str, Any] = scale.pick(
        quick={"generations": 1e6, "replicates": 1}, gallery={"replicates": 2}, paper={}
    )
    rates, thresholds = Grid("boom-bust/s3a.toml", **size), Grid("boom-bust/s3b.toml", **size)
    values, seeds = (
        thresholds.config["sweep"]["extinction_threshold"],
        thresholds.config["replicates"],
    )
    firsts = {value: Member(thresholds, k * len(seeds)) for k, value in enumerate(values)}
    films = {f"b-{value:g}": film(run, scale) for value, run in firsts.items()}
    return {"a": rates, "b": thresholds, **films}


def draw(results: Results, scale: Scale) -> Drawing:
    figure, (left, right) = style.subplots(1, 2, size=(9, 3.8), sharey=True)
    data = {panel: measures.species_over_time(results[panel]) for panel in "ab"}
    for rate, rows in data["a"].groupby("mutation_rate", sort=False):
        plots.plot_species(rows, left, label=rf"$\mu$ = {rate:g}", linewidth=0.7)
    for threshold, rows in data["b"].groupby("extinction_threshold", sort=False):
        plots.plot_species(rows, right, label=f"Threshold {scientific(threshold)}", linewidth=0.7)
    level(left, 47, "Published (Fig. 2B)")
    left.set_ylim(0, 62)
    left.legend(ncols=3, loc="upper left")
    right.legend(title=r"$\mu$ = 0.005", ncols=2, loc="upper left")
    letter([left, right])
    videos = {name: path for name, path in results.items() if name not in data}
    return Drawing(figure, data, extent(results["a"]), videos)
