"""Invasion fitness: the mean log growth of a type while it is rare, among fluctuating residents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evodiv.errors import InputError
from evodiv.evolution.generations import Community, replay
from evodiv.evolution.models.keys import Evolution
from evodiv.evolution.rare_types import growth_beside_lone_residents, growth_in_community
from evodiv.evolution.world import World
from evodiv.inputs.arguments import whole
from evodiv.inputs.community import trait_names
from evodiv.measures.sources import Run
from evodiv.model import Floats
from evodiv.species import find_species
from evodiv.theory.singular import lone_points
from evodiv.theory.sources import (
    capacity_width,
    checked_axes,
    checked_limits,
    checked_points,
    one_run,
    parameters_of,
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
    params, community = _residents(run, start, run_user_code)
    return _fitness(
        params, community, checked_points("traits", traits, params.dimensions), generations
    )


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
    """
    params, community = _residents(run, start, run_user_code)
    names = trait_names(params.dimensions)
    varied = checked_axes("axes", names[:2] if axes is None else axes, names, most=2)
    if through is None:
        rule = (params.species_distance, params.species_method)
        species = find_species(community.traits, community.densities, *rule)
        through = species.centres[species.densities.argmax()]
    if resolution is None:
        resolution = 401 if len(varied) == 1 else 61
    spans = [
        _around(community.traits[:, k], params, k) if limits is None else limits for k in varied
    ]
    grid = _grid(varied, spans, resolution, through, params.dimensions)
    points = np.concatenate([grid, community.traits])
    fitness = _fitness(params, community, points, generations)
    table = pd.DataFrame(points, columns=names).assign(fitness=fitness)
    residents = table[len(grid) :].set_axis(pd.Index(community.ids, name="id"))
    return Landscape(table[: len(grid)], tuple(names[k] for k in varied), residents)


def pairwise_invasibility(
    source: Run | Evolution | Mapping[str, Any],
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
    origin. A resident that cannot persist alone has a column of NaN. `attrs["singular_points"]`
    lists the value and kind of each singular point along this line.
    """
    params = parameters_of(source, run_user_code)
    (trait,) = checked_axes("axis", axis, trait_names(params.dimensions), most=1)
    reach = 1.5 * capacity_width(params, trait)
    span = (-reach, reach) if limits is None else limits
    through = np.zeros(params.dimensions) if through is None else through
    points, world = _grid([trait], [span], resolution, through, params.dimensions), World(params)
    name = trait_names(params.dimensions)[trait]
    mutants, residents = (
        pd.Index(points[:, trait], name=f"{who} {name}") for who in ("mutant", "resident")
    )
    table = pd.DataFrame(_pairwise(world, points, generations), index=mutants, columns=residents)
    found = lone_points(world, points[:: 1 + len(points) // 200], span, [trait])
    table.attrs["singular_points"] = list(zip(found[name], found["kind"], strict=True))
    return table


def mutual_invasibility(
    source: Run | Evolution | Mapping[str, Any],
    traits: ArrayLike,
    *,
    generations: int = 2000,
    run_user_code: bool = False,
) -> pd.DataFrame:
    """For each pair of rows of `traits`, whether each invades the other, and so both persist."""
    params = parameters_of(source, run_user_code)
    points = checked_points("traits", traits, params.dimensions)
    if len(points) > MAX_RESOLUTION:
        raise InputError(f"traits has {len(points):,} rows. Give at most {MAX_RESOLUTION}.")
    invades = _pairwise(World(params), points, generations) > NEUTRAL
    return pd.DataFrame(invades & invades.T)


def _pairwise(world: World, points: Floats, generations: int) -> Floats:
    growth = growth_beside_lone_residents(world, points, whole("generations", generations))
    # A resident's own mean growth is zero in the long run. What a finite window leaves of it is an
    # error that its near mutants share, and that would swamp their small fitness.
    return growth.T - growth.diagonal()


def _residents(source: Run, start: int | None, run_user_code: bool) -> tuple[Evolution, Community]:
    run = one_run(source)
    start = None if start is None else whole("start", start, least=0)
    for community in replay(run, 1, start=start, run_user_code=run_user_code):
        return run.parameters, community
    raise InputError(f"start = {start}: the community had died out by then. Start earlier.")


def _fitness(params: Evolution, community: Community, points: Floats, window: int | None) -> Floats:
    usual = _WINDOW_STEPS // getattr(params, "substeps", 1)
    window = whole("generations", usual if window is None else window)
    return growth_in_community(params, community.traits, community.densities, points, window)


def _around(values: Floats, params: Evolution, trait: int) -> tuple[float, float]:
    """Limits that take in the residents and the width of the carrying capacity, with a margin."""
    width = capacity_width(params, trait)
    low, high = min(values.min(), -width), max(values.max(), width)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def _grid(varied: list[int], spans: list[Any], resolution: int, through: Any, d: int) -> Floats:
    resolution = whole("resolution", resolution, least=2)
    if resolution > MAX_RESOLUTION:
        raise InputError(f"resolution = {resolution}: give at most {MAX_RESOLUTION}.")
    spans = [checked_limits(span) for span in spans]
    anchor = checked_points("through", through, d)
    if len(anchor) > 1:
        raise InputError(f"through has {len(anchor)} points. Give one.")
    lines = [np.linspace(low, high, resolution) for low, high in spans]
    points = np.repeat(anchor, resolution ** len(varied), axis=0)
    points[:, varied] = np.column_stack([values.ravel() for values in np.meshgrid(*lines)])
    return points
