"""Invasion fitness: the mean log growth of a type while it is rare, among fluctuating residents."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evodiv.errors import InputError, RunError
from evodiv.evolution.generations import world_before
from evodiv.evolution.models.evolving import Evolving
from evodiv.evolution.rare_types import growth_beside_lone_residents, growth_in_community
from evodiv.evolution.worlds import world_of
from evodiv.inputs.arguments import whole
from evodiv.inputs.community import trait_names
from evodiv.measures.sources import Run
from evodiv.model import Floats
from evodiv.species import find_species
from evodiv.theory.singular import lone_points
from evodiv.theory.sources import (
    checked_axes,
    checked_limits,
    one_run,
    parameters_of,
    points_within,
    usual_limits,
)

# In a shorter window, chance hides the hills and hollows of the default community.
_WINDOW_STEPS = 20_000
MAX_RESOLUTION = 1001
NEUTRAL = 1e-12  # below this, a fitness is rounding error


@dataclass(frozen=True, eq=False)
class Landscape:
    """Invasion fitness over a line or a plane in trait space."""

    table: pd.DataFrame
    """x1..xd and fitness at each point of the grid."""
    axes: tuple[str, ...]
    """The one or two traits that vary."""
    residents: pd.DataFrame
    """x1..xd and fitness of each resident phenotype."""


def invasion_fitness(
    run: Run,
    traits: ArrayLike,
    *,
    start: int | None = None,
    generations: int | None = None,
    run_user_code: bool = False,
) -> Floats:
    """The mean of ln(growth factor) per generation of a rare type at each row of `traits`.

    The residents are those of generation `start` (by default the run's last). They are followed
    with mutation and merging paused for `generations`: by default 20,000, or in continuous time
    that many substeps. A type with positive fitness can invade.
    """
    world = _residents(run, start, run_user_code)
    return _fitness(world, points_within("traits", traits, world.params), generations)


def fitness_landscape(
    run: Run,
    *,
    axes: Sequence[str] | str | None = None,
    through: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    resolution: int | None = None,
    start: int | None = None,
    generations: int | None = None,
    run_user_code: bool = False,
) -> Landscape:
    """`invasion_fitness` on a grid over one or two traits: x1 and x2, unless `axes` names others.

    The other traits are held at the point `through`, by default the centre of the densest species.
    Each axis has `resolution` values between `limits`, by default a little beyond the residents.
    On a simplex the other traits share what is left, and points outside it have a fitness of NaN.
    """
    world = _residents(run, start, run_user_code)
    params, order, now = world.params, world.living(), world.phenotypes
    traits, names = now.traits[:, order].T, trait_names(params.dimensions)
    most = min(2, params.dimensions - world.space.simplex)
    varied = checked_axes("axes", names[:most] if axes is None else axes, names, most)
    if through is None:
        species = find_species(traits, now.density[order], *params._species_rule)
        through = species.centres[species.densities.argmax()]
    if resolution is None:
        resolution = 401 if len(varied) == 1 else 61
    spans = [_around(traits[:, k], params, k) if limits is None else limits for k in varied]
    grid = _grid(varied, spans, resolution, through, params)
    points = np.concatenate([grid, traits])
    inside, fitness = world.space.contains(points), np.full(len(points), np.nan)
    with _blaming_limits():
        fitness[inside] = _fitness(world, world.space.confined(points[inside]), generations)
    table = pd.DataFrame(points, columns=names).assign(fitness=fitness)
    residents = table[len(grid) :].set_axis(pd.Index(now.ids[order], name="id"))
    return Landscape(table[: len(grid)], tuple(names[k] for k in varied), residents)


def pairwise_invasibility(
    source: Run | Evolving | Mapping[str, Any],
    *,
    axis: str = "x1",
    through: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    resolution: int = 121,
    generations: int = 2000,
    run_user_code: bool = False,
) -> pd.DataFrame:
    """The fitness of a rare mutant (rows) against a single resident (columns), along one trait.

    `source` is a run or a config. The other traits are held at the point `through`, by default the
    origin or the middle. A resident that cannot persist alone has a column of NaN.
    `attrs["singular_points"]` lists the value and kind of each singular point along this line.
    """
    params = parameters_of(source, run_user_code)
    (trait,) = checked_axes("axis", axis, trait_names(params.dimensions), most=1)
    span = usual_limits(params, trait, 1.5) if limits is None else limits
    through = params._space.start if through is None else through
    points, world = _grid([trait], [span], resolution, through, params), world_of(params)
    name = trait_names(params.dimensions)[trait]
    mutants, residents = (
        pd.Index(points[:, trait], name=f"{who} {name}") for who in ("mutant", "resident")
    )
    with _blaming_limits():
        fitness = _pairwise(world, world.space.confined(points), generations)
    table = pd.DataFrame(fitness, index=mutants, columns=residents)
    table.attrs["singular_points"] = []
    if not world.changing:
        way = (points[-1] - points[0]) / np.linalg.norm(points[-1] - points[0])
        ends = np.tile([[-np.inf], [np.inf]], params.dimensions)
        ends[:, trait] = span
        found = lone_points(world, points[:: 1 + len(points) // 200], ends, way[None])
        table.attrs["singular_points"] = list(zip(found[name], found["kind"], strict=True))
    return table


def mutual_invasibility(
    source: Run | Evolving | Mapping[str, Any],
    traits: ArrayLike,
    *,
    generations: int = 2000,
    run_user_code: bool = False,
) -> pd.DataFrame:
    """For each pair of rows of `traits`, whether each invades the other, and so both persist."""
    params = parameters_of(source, run_user_code)
    points = points_within("traits", traits, params)
    if len(points) > MAX_RESOLUTION:
        raise InputError(f"traits has {len(points):,} rows. Give at most {MAX_RESOLUTION}.")
    invades = _pairwise(world_of(params), points, generations) > NEUTRAL
    return pd.DataFrame(invades & invades.T)


def _pairwise(world: Any, points: Floats, generations: int) -> Floats:
    growth = growth_beside_lone_residents(world, points, whole("generations", generations))
    # A resident's own mean growth is zero in the long run. What a finite window leaves of it is an
    # error that its near mutants share, and that would swamp their small fitness.
    return growth.T - growth.diagonal()


def _residents(source: Run, start: int | None, run_user_code: bool) -> Any:
    start = None if start is None else whole("start", start, least=0)
    world, start = world_before(one_run(source), start, True, run_user_code)
    while world.generation < start and world.outcome is None:
        world.run_until(min(start, world.generation + 1000))
    if world.outcome:
        raise InputError(f"start = {start}: the community had died out by then. Start earlier.")
    return world


def _fitness(world: Any, points: Floats, window: int | None) -> Floats:
    usual = _WINDOW_STEPS // world.rules.substeps
    return growth_in_community(
        world, points, whole("generations", usual if window is None else window)
    )


@contextlib.contextmanager
def _blaming_limits() -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(f"{error} To look only where it is defined, give limits.") from None


def _around(values: Floats, params: Any, trait: int) -> tuple[float, float]:
    """Limits that take in the residents and the width of the carrying capacity, with a margin."""
    low, high = usual_limits(params, trait, 1)
    low, high = min(values.min(), low), max(values.max(), high)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def _grid(
    varied: list[int], spans: list[Any], resolution: int, through: Any, params: Any
) -> Floats:
    resolution = whole("resolution", resolution, least=2)
    if resolution > MAX_RESOLUTION:
        raise InputError(f"resolution = {resolution}: give at most {MAX_RESOLUTION}.")
    space = params._space
    spans = [
        np.clip(checked_limits(s), space.low[k], space.high[k])
        for s, k in zip(spans, varied, strict=True)
    ]
    if any(low == high for low, high in spans):
        raise InputError("limits lie outside trait_bounds. Give a range within them.")
    anchor = points_within("through", through, params)
    if len(anchor) > 1:
        raise InputError(f"through has {len(anchor)} points. Give one.")
    lines = [np.linspace(low, high, resolution) for low, high in spans]
    points = np.repeat(anchor, resolution ** len(varied), axis=0)
    points[:, varied] = np.column_stack([values.ravel() for values in np.meshgrid(*lines)])
    if space.simplex:
        others = np.setdiff1d(range(params.dimensions), varied)
        shares = anchor[0, others] if anchor[0, others].any() else np.ones(len(others))
        points[:, others] = (
            (1 - points[:, varied].sum(axis=1, keepdims=True)) * shares / shares.sum()
        )
    return points
