"""Limiting similarity: the critical overlap on a line and in a plane, and who is lost beyond it."""

import numpy as np
import pandas as pd

from analysis.figures import Drawing, Needs, Results, Scale, Simulate
from analysis.figures._classic import mark
from evodiv import theory
from evodiv.plots import style
from evodiv.theory import infinite_axis

HEXAGONS, PUBLISHED = [7, 19, 37, 61], 0.63


def needs(scale: Scale) -> Needs:
    overlaps = (0.5, 0.6, 0.7)
    return {a: Simulate("classic/niches.toml", overlap=a) for a in overlaps}


def draw(results: Results, scale: Scale) -> Drawing:
    figure, (limit, packing, endless) = style.subplots(1, 3, size=(11, 3.3))
    sizes = [(n, 1) for n in range(2, 62)] + [(n, 2) for n in HEXAGONS]
    critical = pd.DataFrame(sizes, columns=["species", "dimensions"])
    critical["overlap"] = [theory.critical_overlap(*size) for size in sizes]
    for (_, part), label in zip(critical.groupby("dimensions"), ["line", "hexagon"], strict=True):
        limit.plot(part.species, part.overlap, "o-", markersize=3, label=label)
    mark(limit, PUBLISHED, f"published, {PUBLISHED}")
    limit.set(xscale="log", xlabel="Species", ylabel="Critical overlap", ylim=(0, 1.05))
    limit.set_xticks([2, 3, 5, 10, 20, 50], ["2", "3", "5", "10", "20", "50"])
    limit.minorticks_off()

    ends = pd.DataFrame({a: run.abundances.iloc[-1] for a, run in results.items()})
    for offset, overlap in zip((-0.27, 0, 0.27), ends, strict=True):
        packing.bar(np.arange(1, 11) + offset, ends[overlap], 0.27, label=f"overlap {overlap}")
    packing.set(xlabel="Place on the niche axis", ylabel="Final abundance", xticks=range(1, 11))

    axis = pd.DataFrame({"overlap": np.linspace(0.05, 0.85, 81)})
    axis["eigenvalue"] = [infinite_axis(overlap)[1] for overlap in axis.overlap]
    endless.semilogy(axis.overlap, -axis.eigenvalue, color=style.BLACK, label="infinite axis")
    mark(endless, PUBLISHED, f"{PUBLISHED}", vertical=True)
    endless.set(xlabel="Overlap", ylabel="Slowest rate of return")
    for ax in figure.axes:
        style.legend(ax)
    data = {"critical": critical, "abundances": ends.rename_axis("species"), "infinite": axis}
    return Drawing(
        figure, data, "Left and right: theory. Middle: ten species simulated to t = 5000."
    )
