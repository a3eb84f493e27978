"""Plankton cycles: one prey with one grazer, and a nearly neutral community."""

from typing import Any

from analysis.figures import Drawing, Needs, Results, Scale, Simulate
from analysis.figures._classic import abundances
from evodiv.measures import attractor, lyapunov_exponent
from evodiv.plots import style

CONFIG, SHOWN = "classic/plankton.toml", 600  # days


def needs(scale: Scale) -> Needs:
    pair: dict[str, Any] = {
        "prey": 1,
        "consumers": 1,
        "palatability": [[1.0]],
        "snapshot_interval": 0.25,
    }
    return {
        "One prey and one grazer": Simulate(CONFIG, **pair),
        "Weak competition, $\\epsilon$ = -0.8": Simulate(CONFIG, epsilon=-0.8),
        "Nearly neutral, $\\epsilon$ = 0": Simulate(CONFIG),
    }


def draw(results: Results, scale: Scale) -> Drawing:
    figure, axes = style.subplots(1, 3, size=(11, 3.3))
    for ax, (title, run) in zip(axes, results.items(), strict=True):
        late, found = run.abundances.loc[run.now - SHOWN :], attractor(run, 3000)
        for letter, colour, name in (("P", style.GREEN, "Prey"), ("C", style.VERMILION, "Grazers")):
            lines = ax.plot(late.index, late.filter(like=letter), color=colour, linewidth=0.8)
            lines[0].set_label(name)
        if found.kind == "cycle":
            verdict = f"A cycle of {found.period:.1f} days"
        else:
            verdict = f"Lyapunov exponent {lyapunov_exponent(run, 5000):.4f} a day"
        ax.set(xlabel="Day", ylabel="mg/l", title=f"{title}\n{verdict}")
        ax.set_ylim(0, 1.2 * late.max(axis=None))
    style.legend(axes[0], ncols=2, loc="upper center")
    runs = dict(zip(("pair", "weak", "neutral"), results.values(), strict=True))
    return Drawing(figure, abundances(runs), "One run each, with seed 1.")
