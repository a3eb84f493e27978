"""Doebeli et al., Fig. 2: communities at equilibrium and with booms and busts, and videos."""

import pandas as pd

from analysis.figures import Drawing, Film, Needs, Results, Scale, Simulate
from analysis.figures._boom_bust import counts, draw_community, extent, film, letter
from evodiv.plots import style

PUBLISHED = {"a": 16, "b": 47, "c": 8, "d": 20}


def needs(scale: Scale) -> Needs:
    generations = scale.pick(quick=1e6, paper=1e7)
    runs = {
        panel: Simulate(f"boom-bust/fig2{panel}.toml", generations=generations)
        for panel in PUBLISHED
    }
    films = {panel: film(run, scale) for panel, run in runs.items()}
    films["b-cycles"] = film(runs["b"], scale, consecutive=True)
    if scale is Scale.GALLERY:  # the README's animation: the radiation at the start of panel B
        radiation = Simulate("boom-bust/fig2b.toml", generations=1e6)
        films["boom-bust"] = Film(radiation, ".gif", frames=50, fps=8)
    return {**runs, **{("film", name): task for name, task in films.items()}}


def draw(results: Results, scale: Scale) -> Drawing:
    figure, grid = style.subplots(2, 2, size=(8.4, 7.6))
    phenotypes, species = [], []
    for ax, (panel, published) in zip(grid.flat, PUBLISHED.items(), strict=True):
        run = results[panel]
        setting = r"$\beta$ = {beta:g}, $\sigma_\alpha$ = {sigma_alpha:g}".format(**run.config)
        draw_community(run, ax, f"{setting}. Published: {published} species")
        phenotypes.append(run.snapshot().assign(panel=panel))
        species.append({"panel": panel, "published": published, **counts(run)})
    letter(grid.ravel())
    data = {"phenotypes": pd.concat(phenotypes), "species": pd.DataFrame(species)}
    videos = {key[1]: path for key, path in results.items() if key not in PUBLISHED}
    return Drawing(figure, data, extent(results["a"]), videos)
