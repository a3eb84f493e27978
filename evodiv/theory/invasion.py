"""Invasion fitness: the mean log growth of a type while it is rare, among fluctuating residents."""

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evodiv.config import resolve
from evodiv.errors import InputError
from evodiv.evolution.generations import Community, replay, replayable
from evodiv.evolution.models.keys import Evolution
from evodiv.evolution.rare_types import growth_beside_lone_residents, growth_in_community
from evodiv.inputs.arguments import whole
from evodiv.inputs.community import trait_names
from evodiv.measures.sources import Run, is_sweep, opened
from evodiv.model import Floats, Parameters
from evodiv.species import find_species

# In a shorter window, chance hides the hills and hollows of the default community.
_WINDOW_STEPS = 20_000
MAX_RESOLUTION = 1001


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
    return _fitness(params, community, _points("traits", traits, params.dimensions), generations)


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
    varied = _axes("axes", names[:2] if axes is None else axes, names, most=2)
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

    `source` is a run, its parameters or a config's keys. The other traits are held at the point
    `through`, by default the origin. A resident that cannot persist alone has a column of NaN.
    """
    params = _parameters(source, run_user_code)
    varied = _axes("axis", axis, trait_names(params.dimensions), most=1)
    reach = 1.5 * _width(params, varied[0])
    span = (-reach, reach) if limits is None else limits
    through = np.zeros(params.dimensions) if through is None else through
    points = _grid(varied, [span], resolution, through, params.dimensions)
    growth = growth_beside_lone_residents(params, points, whole("generations", generations))
    # A resident's own mean growth is zero in the long run. What a finite window leaves of it is an
    # error that its near mutants share, and that would swamp their small fitness.
    fitness = growth.T - growth.diagonal()
    values = points[:, varied[0]]
    name = trait_names(params.dimensions)[varied[0]]
    mutants, residents = (pd.Index(values, name=f"{who} {name}") for who in ("mutant", "resident"))
    return pd.DataFrame(fitness, index=mutants, columns=residents)


def _one_run(source: Any) -> Run:
    run = opened(source)
    if is_sweep(run):
        raise InputError("Invasion fitness belongs to one run, and this is a sweep. Choose a run.")
    if any("parameters are assumed" in line for line in run.history):
        warnings.warn(
            "This run was imported without its parameters, so fitness is that under the defaults. "
            "If the movie was made with others, import it again with --config.",
            stacklevel=4,
        )
    return run


def _parameters(source: Any, run_user_code: bool) -> Evolution:
    if isinstance(source, Mapping):
        source = resolve(source)
    params = source if isinstance(source, Parameters) else _one_run(source).parameters
    return replayable(params.model_copy(update={"seed": params.seed or 0}), run_user_code)


def _residents(source: Run, start: int | None, run_user_code: bool) -> tuple[Evolution, Community]:
    run = _one_run(source)
    start = None if start is None else whole("start", start, least=0)
    for community in replay(run, 1, start=start, run_user_code=run_user_code):
        return run.parameters, community
    raise InputError(f"start = {start}: the community had died out by then. Start earlier.")


def _fitness(params: Evolution, community: Community, points: Floats, window: int | None) -> Floats:
    usual = _WINDOW_STEPS // getattr(params, "substeps", 1)
    window = whole("generations", usual if window is None else window)
    return growth_in_community(params, community.traits, community.densities, points, window)


def _points(key: str, value: Any, dimensions: int) -> Floats:
    """Rows of traits. A flat list is one point, or with a single trait, several."""
    try:
        points = np.array(value, np.float64)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim < 2:
        points = points.reshape((-1, 1) if dimensions == 1 else (1, -1))
    if points.shape[1:] != (dimensions,) or not points.size or not (np.abs(points) <= 1e12).all():
        raise InputError(
            f"{key} = {reprlib.repr(value)}: give a finite value for each of the model's traits "
            f"({', '.join(trait_names(dimensions))}), with a row for each point."
        )
    return points


def _axes(key: str, value: Any, names: list[str], most: int) -> list[int]:
    chosen = np.atleast_1d(value).tolist()
    valid = all(name in names for name in chosen) and len(set(chosen)) == len(chosen)
    if not valid or not 1 <= len(chosen) <= most:
        number = "one" if most == 1 else "one or two"
        raise InputError(f"{key} = {value!r}: name {number} of the traits {', '.join(names)}.")
    return [names.index(name) for name in chosen]


def _width(params: Evolution, trait: int) -> float:
    return float(np.broadcast_to(params.sigma_k, params.dimensions)[trait])


def _around(values: Floats, params: Evolution, trait: int) -> tuple[float, float]:
    """Limits that take in the residents and the width of the carrying capacity, with a margin."""
    width = _width(params, trait)
    low, high = min(values.min(), -width), max(values.max(), width)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def _grid(varied: list[int], spans: list[Any], resolution: int, through: Any, d: int) -> Floats:
    resolution = whole("resolution", resolution, least=2)
    if resolution > MAX_RESOLUTION:
        raise InputError(f"resolution = {resolution}: give at most {MAX_RESOLUTION}.")
    for span in spans:
        numbers = np.shape(span) == (2,) and np.asarray(span).dtype.kind in "iuf"
        if not numbers or not -1e12 < span[0] < span[1] < 1e12:
            raise InputError(f"limits = {span!r}: give a low and a high value, such as (-1, 1).")
    anchor = _points("through", through, d)
    if len(anchor) > 1:
        raise InputError(f"through has {len(anchor)} points. Give one.")
    lines = [np.linspace(low, high, resolution) for low, high in spans]
    points = np.repeat(anchor, resolution ** len(varied), axis=0)
    points[:, varied] = np.column_stack([values.ravel() for values in np.meshgrid(*lines)])
    return points
