"""Still pictures of trait space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from evodiv.measures.diversity import counting_method
from evodiv.measures.sources import Source, single_run
from evodiv.plots import style
from evodiv.plots.captions import NOTHING_YET, generation_text
from evodiv.plots.frames import Frame, snapshot_frames, spread_moments
from evodiv.plots.projection import fit_projection
from evodiv.plots.views import Cloud, Plane, Timeline

_HISTORY_MOMENTS, _HISTORY_DOTS = 400, 200_000


def plot_community(
    source: Source,
    ax: Axes | None = None,
    *,
    generation: float | None = None,
    traits: Sequence[int] | None = None,
    colour: str = "density",
) -> Axes:
    """The community at a snapshot, by default the last with anything alive.

    One trait is drawn against density, two as a plane of phenotypes, three as a cloud of species,
    and more by their two principal components. `traits` picks up to three, numbered from 1.
    """
    run = single_run(source, "A picture of the community")
    ax = style.axes(ax)
    if generation is None:
        last = spread_moments(run, 1)
        if not len(last):
            return style.message(ax, NOTHING_YET)
        generation = last[0]
    frame = Frame.of(run, run.snapshot(generation))
    if colour != "density":
        frame = next(snapshot_frames(run, [frame.generation], colour))
    species = frame.species(run)
    title = f"{generation_text(frame.generation)}\n{len(species.densities)} species"
    title += f" ({counting_method(run)})"
    if run.outcome == "extinct":
        title += f"\nAll extinct by {generation_text(run.now).lower()}"
    ax.set_title(title, size=10)

    dimensions = run.config["dimensions"]
    if (dimensions if traits is None else len(traits)) == 3:
        frame = species
    projection = fit_projection(lambda: [frame], dimensions, traits)
    points = projection(frame.traits)
    if points.shape[1] == 1:
        shades: Any = style.BLUE
        if frame.lineages is not None:
            shades = np.take(style.PALETTE, frame.lineages, mode="wrap")
        ax.vlines(points[:, 0], 0, frame.densities, colors=shades, linewidth=1)
        ax.scatter(points[:, 0], frame.densities, s=9, c=shades)
        ax.set(xlabel=projection.labels[0], ylabel="Density", ylim=(0, None))
        ax.set_xlim(projection.low[0], projection.high[0])
        return ax
    view = Plane(ax, projection, 70) if points.shape[1] == 2 else Cloud(ax, projection, 160)
    view.show(frame)
    if frame.lineages is None:
        view.add_colour_bar()
    return ax


def plot_trait_history(
    source: Source, ax: Axes | None = None, *, trait: int = 1, colour: str = "density"
) -> Axes:
    """One trait of every phenotype against time, which shows the lineages branching."""
    run = single_run(source, "A history of traits")
    ax = style.axes(ax)
    moments = spread_moments(run, _HISTORY_MOMENTS)
    if not len(moments):
        return style.message(ax, NOTHING_YET)
    frames = list(snapshot_frames(run, moments, colour))
    projection = fit_projection(lambda: frames, run.config["dimensions"], [trait])
    kept = [np.argsort(-frame.densities)[: _HISTORY_DOTS // len(frames)] for frame in frames]

    def joined(field: str) -> Any:
        parts = zip(frames, kept, strict=True)
        if field == "generation":
            return np.concatenate([np.full(len(rows), f.generation) for f, rows in parts])
        return np.concatenate([getattr(f, field)[rows] for f, rows in parts])

    lineages = None if colour == "density" else joined("lineages")
    view = Timeline(ax, projection, 0, (moments[0], moments[-1]))
    view.show(Frame(joined("generation"), joined("traits"), joined("densities"), lineages))
    view.dots.set(sizes=[1.5 if len(frames) > 100 else 6], rasterized=True)
    if lineages is None:
        view.add_colour_bar()
    return ax
