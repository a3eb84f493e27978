"""Saturated diversity against the number of traits, and the gain from booms and busts."""

import pandas as pd
from matplotlib.axes import Axes

from analysis.figures import Drawing, Film, Member, Needs, Results, Scale
from analysis.figures._boom_bust import FAILURES, letter
from analysis.figures._clusters import SETTLED, found, settled
from evodiv.measures import diversity_table
from evodiv.plots import plot_diversity, style
from evodiv.sweeps import Sweep

CURVES = {
    ("clusters", True, False): ("Booms and busts", style.VERMILION, "o"),
    ("clusters", True, True): ("Booms and busts, with invaders", style.ORANGE, "^"),
    ("boom-bust", True, False): (SETTLED, style.BLACK, "*"),
    ("clusters", False, False): ("Equilibrium", style.SKY, "s"),
    ("clusters", False, True): ("Equilibrium, with invaders", style.BLUE, "D"),
}


def needs(scale: Scale) -> Needs:
    narrow, broad = scale.pick(
        quick=([1, 2, 3], [1, 2, 3, 4]), paper=([1, 2, 3, 4, 5], [*range(1, 11)])
    )
    starts = found(scale, "broad", beta=[55], dimensions=broad[:5], invaders=False)
    grids = {
        "few": found(scale),
        "few, settled": settled(found(scale), scale),
        "calm": found(scale, beta=[1], dimensions=narrow, invaders=[False, True]),
        "broad": found(scale, "broad", dimensions=broad),
        "broad, settled": settled(starts, scale),
    }
    if scale is Scale.QUICK:
        return grids
    four = found(scale, beta=[45], dimensions=[4])
    return grids | {
        "four": four,
        "four, settled": settled(four, scale, generations=2e5),
        "five": found(scale, beta=[45], dimensions=[5], replicates=2),
        "tour": Film(Member(four, 0), tour=True),
    }


def draw(results: Results, scale: Scale) -> Drawing:
    figure, (*counts, gains) = style.subplots(1, 3, size=(11.5, 4))
    table = pd.concat([_rows(sweep) for name, sweep in results.items() if name != "tour"])
    table = table.sort_values(
        ["sigma_alpha", "model", "beta", "invaders", "dimensions"], ignore_index=True
    )
    for ax, (width, rows), line in zip(
        counts, table.groupby("sigma_alpha"), ("-", "--"), strict=True
    ):
        lattice = rows.query("beta == 1 and invaders").set_index("dimensions")["species"]
        for key, curve in rows.groupby(["model", rows["beta"] > 1, "invaders"]):
            label, colour, marker = CURVES[key]
            look = {"color": colour, "marker": marker, "linewidth": 0.8 * (key[0] == "clusters")}
            plot_diversity(curve.loc[:, "dimensions":"invadable"], ax, label=label, **look)
            if key[1]:
                gain = curve.set_index("dimensions")["species"] / lattice
                gains.plot(gain.dropna(), linestyle=line, markersize=5, **look | {"linewidth": 0.8})
        _finish(ax, rf"$\sigma_\alpha$ = {width:g}, $\beta$ = 1 and {rows['beta'].max():g}")
        ax.set(yscale="log", ylim=(1.5, 4000))
        ax.legend(fontsize=7, frameon=False, loc="upper left")
    gains.axhline(1, color=style.GREY, linewidth=0.8)
    gains.set_ylabel("Species, over those at equilibrium with invaders")
    _finish(gains, r"Solid: $\sigma_\alpha$ = 0.5. Dashed: 0.75")
    letter([*counts, gains])
    note = f"Spread: s.d. over time and replicates. Open: not saturated. {FAILURES}"
    return Drawing(figure, table, note, {"tour": results["tour"]} if "tour" in results else {})


def _rows(sweep: Sweep) -> pd.DataFrame:
    table, config = diversity_table(sweep), {"invaders": False} | sweep.config
    keys = {
        key: table.pop(key) if key in table else config[key]
        for key in ("model", "sigma_alpha", "beta", "invaders")
    }
    return table.assign(**keys, generations=config["generations"])


def _finish(ax: Axes, title: str) -> None:
    ax.set_title("", loc="right")
    ax.set(title=title, xlabel="Number of traits $d$")
    ax.locator_params("x", integer=True)
