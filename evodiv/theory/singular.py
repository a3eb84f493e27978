"""Selection gradients, and the singular points at which they vanish."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evodiv.errors import InputError, RunError
from evodiv.evolution.worlds import world_of
from evodiv.inputs.arguments import whole
from evodiv.inputs.community import trait_names
from evodiv.model import Floats
from evodiv.theory.selection import NoCoexistence, Selection, selection_in
from evodiv.theory.sources import (
    checked_limits,
    hold_time,
    parameters_of,
    points_within,
    usual_limits,
)

_STARTS = 120
_APART = 0.004  # points closer than this share of the limits count as one


def selection_gradient(
    source: Any, residents: ArrayLike, *, generations: int = 100_000, run_user_code: bool = False
) -> Floats:
    """The gradient of invasion fitness per generation at each row of `residents`, among them all.

    `source` is a config or a run. Residents that fluctuate are followed for `generations`.
    """
    world = hold_time(world_of(parameters_of(source, run_user_code)))
    traits = points_within("residents", residents, world.params)
    selection = selection_in(world, None, whole("generations", generations))
    selection = replace(selection, simulated=not selection.is_solvable(traits))
    return selection.gradients(traits) @ selection.ways * selection.scale(traits)[0]


def singular_points(
    source: Any,
    residents: ArrayLike | None = None,
    *,
    limits: tuple[float, float] | None = None,
    generations: int = 100_000,
    run_user_code: bool = False,
) -> pd.DataFrame:
    """Where selection vanishes, for a config or a run.

    Without `residents`, a row for each point of a lone resident that a search finds within `limits`
    (default: trait_bounds, or three times sigma_k around 0). With them, a row for each resident at
    the singular coalition that Newton's method finds from there.

    The columns are x1..xd, `kind`, `density`, `curvature` (the leading eigenvalue of the Hessian of
    fitness) and `convergence` (the greatest real part among the eigenvalues of the Jacobian of all
    gradients). A point attracts if that is negative, and is "stable" or, at positive curvature,
    "branching". Otherwise it is "garden-of-eden" or "repeller"; and "neutral" if either number
    cannot be told from zero. A resident that selection holds in every trait at an edge of the trait
    space is "boundary". Residents that fluctuate are followed for `generations` at each trial.
    """
    world = hold_time(world_of(params := parameters_of(source, run_user_code)))
    d, generations = params.dimensions, whole("generations", generations)
    if residents is None:
        spans = [
            usual_limits(params, k, 3) if limits is None else checked_limits(limits)
            for k in range(d)
        ]
        low, high = ends = np.transpose(spans)
        shares = np.random.default_rng(0).uniform(-0.5, 0.5, (_STARTS, d))
        shares *= np.linspace(0.1, 1, _STARTS)[:, None]
        shares = np.linspace([-0.5], [0.5], _STARTS) if d == 1 else shares
        starts = (low + high) / 2 + (high - low) * shares
        if world.space.simplex:
            starts = np.random.default_rng(0).dirichlet(np.ones(d), _STARTS)
        return lone_points(world, world.space.confined(starts), ends, None, generations)
    if limits is not None:
        raise InputError("limits bound the search for a lone resident. Give them or residents.")
    traits = points_within("residents", residents, params)
    selection, found = selection_in(world, None, generations), None
    if selection.may_rest(traits):
        found = selection.solved(traits)
        if found is None and world.space.has_edges:
            found = selection.solved(selection.climbed(traits))
        if found is not None and not selection.is_solvable(found):
            traits, found = (found if selection.is_feasible(found) else traits), None
    if found is None and not selection.is_solvable(traits):
        selection = replace(selection, simulated=True)
        found = selection.solved(traits)
    if found is None:
        raise InputError(
            "No singular point was found from these residents. Start nearer to one, such as where "
            "a run of the model 'clusters' with that max_species ends."
        )
    return selection.table(found)


def lone_points(
    world: Any, starts: Floats, ends: Floats, ways: Floats | None, generations: int = 20_000
) -> pd.DataFrame:
    """The singular points of a lone resident between two corners, which moves only along `ways`."""
    selection, space = selection_in(world, ways, generations), world.space
    # A symmetric K has its point at the origin, and a flat top makes it hard to hit.
    origin = starts[0] + (space.start - starts[0]) @ selection.ways.T @ selection.ways
    starts, found = np.vstack([space.confined(origin), starts]), np.empty((0, starts.shape[1]))
    spans = np.diff(ends, axis=0)
    apart = _APART * spans[np.isfinite(spans)].max()
    for start in starts[world.probes.viable(starts)]:
        point = selection.solved(start[None])
        if point is None or (np.clip(point, *ends) != point).any():
            continue
        if np.abs(space.gaps(found, point)).max(axis=1).min(initial=np.inf) > apart:
            found = np.vstack([found, point])
    tables = []
    for point in found[np.lexsort(found.T[::-1])]:
        # It may die alone, or lie at the functions' edge.
        with contextlib.suppress(NoCoexistence, RunError):
            tables += _described(selection, point[None])
    columns = [*trait_names(starts.shape[1]), "kind", "density", "curvature", "convergence"]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def _described(selection: Selection, point: Floats) -> list[pd.DataFrame]:
    """A point whose equilibrium is unstable is only a start for a search among fluctuations."""
    if selection.is_solvable(point):
        return [selection.table(point)]
    simulated = replace(selection, simulated=True)
    found = simulated.solved(point)
    if found is None:
        warnings.warn(
            f"A resident near {point[0].round(3).tolist()} fluctuates, and no singular point was "
            "found from there. Try other starts, as residents.",
            stacklevel=4,
        )
    return [] if found is None else [simulated.table(found)]
