"""Doebeli et al., Fig. 2: communities at equilibrium and with booms and busts, and videos."""

import pandas as pd

from analysis.figures import Drawing, Film, Kept, Needs, Results, Scale, Simulate
from analysis.figures import _boom_bust as shared
from evodiv.plots import style

PUBLISHED = {"a": 16, "b": 47, "c": 8, "d": 20}


def needs(scale: Scale) -> Needs:
    generations = scale.pick(quick=1e6, paper=1e7)
    runs = {p: Simulate(f"boom-bust/fig2{p}.toml", generations=generations) for p in PUBLISHED}
    films = shared.films(runs, scale)
    films |= shared.films({"b-cycles": runs["b"]}, scale, consecutive=True)
    if scale is Scale.GALLERY:  # the README's animation: the radiation at the start of panel B
        radiation = Simulate("boom-bust/fig2b.toml", generations=1e6)
        films["film", "boom-bust"] = Film(radiation, ".gif", frames=50, fps=8)
    return {p: Kept(f"fig2{p}", shared.last_community, run=run) for p, run in runs.items()} | films


def draw(results: Results, scale: Scale) -> Drawing:
    figure, grid = style.subplots(2, 2, size=(8.4, 7.6))
    phenotypes, species = [], []
    for ax, (panel, published) in zip(grid.flat, PUBLISHED.items(), strict=True):
        rows = results[panel]
        setting = r"$\beta$ = {beta:g}, $\sigma_\alpha$ = {sigma_alpha:g}"
        title = f"{setting.format(**rows.attrs['config'])}. Published: {published} species"
        shared.draw_community(rows, ax, title)
        phenotypes.append(rows.assign(panel=panel))
        species.append({"panel": panel, "published": published, **shared.counts(rows)})
    shared.letter(grid.ravel())
    data = {"phenotypes": pd.concat(phenotypes), "species": pd.DataFrame(species)}
    return Drawing(figure, data, shared.extent(results["a"]), shared.videos(results))
