"""Consumers evolve into a specialist on each resource (Caetano, Ispolatov & Doebeli)."""

from analysis.figures import Drawing, Needs, Results, Scale, Simulate
from analysis.figures._boom_bust import letter
from evodiv.plots import plot_community, plot_resources, style


def needs(scale: Scale) -> Needs:
    return {"run": Simulate("adaptive-dynamics/caetano.toml")}


def draw(results: Results, scale: Scale) -> Drawing:
    run, (figure, (left, right)) = results["run"], style.subplots(1, 2, size=(9.5, 3.9))
    past = run.snapshots.query("density > 0.05")
    left.plot(past.x2 + past.x3 / 2, past.x3 * 0.75**0.5, ".", color="0.75", ms=1, rasterized=True)
    plot_community(run, left)
    plot_resources(run, right)
    right.axhline(1 / 3, color=style.VERMILION, linewidth=0.8, linestyle=":")
    right.set(xlabel="Time", ylim=(0.25, 0.6))
    letter([left, right])
    note = "Grey: the way there. Dotted: the exact level of 1/3 among specialists"
    return Drawing(figure, run.resources, note)
