"""Selection gradients, and the singular points at which they vanish."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evodiv.errors import InputError, RunError
from evodiv.evolution.world import World
from evodiv.inputs.arguments import whole
from evodiv.inputs.community import trait_names
from evodiv.model import Floats
from evodiv.theory.selection import NoCoexistence, Selection, densities_at_rest, is_at_rest
from evodiv.theory.sources import checked_limits, checked_points, parameters_of

_STARTS = 120
_APART = 0.004  # points closer than this share of the limits count as one


def selection_gradient(
    source: Any, residents: ArrayLike, *, generations: int = 100_000, run_user_code: bool = False
) -> Floats:
    """The gradient of invasion fitness per generation at each row of `residents`, among them all.

    `source` is a config or a run. Residents that fluctuate are followed for `generations`.
    """
    world = World(parameters_of(source, run_user_code))
    traits = checked_points("residents", residents, world.params.dimensions)
    simulated = len(traits) > 1 and not is_at_rest(world, traits)
    selection = Selection(
        world, np.eye(traits.shape[1]), whole("generations", generations), simulated
    )
    return selection.gradients(traits) * selection.scale(traits)[0]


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
    (default: three times sigma_k either side of 0). With them, a row for each resident at the
    singular coalition that Newton's method finds from there.

    The columns are x1..xd, `kind`, `density`, `curvature` (the leading eigenvalue of the Hessian of
    fitness) and `convergence` (the greatest real part among the eigenvalues of the Jacobian of all
    gradients). A point attracts if that is negative, and is "stable" or, at positive curvature,
    "branching". Otherwise it is "garden-of-eden" or "repeller"; and "neutral" if either number
    cannot be told from zero. Residents that fluctuate are followed for `generations` at each trial.
    """
    world = World(params := parameters_of(source, run_user_code))
    d, generations = params.dimensions, whole("generations", generations)
    if residents is None:
        reach = 3 * float(np.max(params.sigma_k))
        low, high = (-reach, reach) if limits is None else checked_limits(limits)
        shares = np.random.default_rng(0).uniform(-0.5, 0.5, (_STARTS, d))
        shares *= np.linspace(0.1, 1, _STARTS)[:, None]
        shares = np.linspace([-0.5], [0.5], _STARTS) if d == 1 else shares
        starts = (low + high) / 2 + (high - low) * shares
        return lone_points(world, starts, (low, high), range(d), generations)
    if limits is not None:
        raise InputError("limits bound the search for a lone resident. Give them or residents.")
    traits = checked_points("residents", residents, d)
    selection, found = Selection(world, np.eye(d), generations), None
    if len(traits) == 1 or 0 < world.equilibrium.slope < 2:
        found = selection.solved(traits)
        if found is not None and len(found) > 1 and not is_at_rest(world, found):
            traits, found = (found if (densities_at_rest(world, found) > 0).all() else traits), None
    if found is None and len(traits) > 1 and not is_at_rest(world, traits):
        selection = replace(selection, simulated=True)
        found = selection.solved(traits)
    if found is None:
        raise InputError(
            "No singular point was found from these residents. Start nearer to one, such as where "
            "a run of the model 'clusters' with that max_species ends."
        )
    return selection.table(found)


def lone_points(
    world: World,
    starts: Floats,
    limits: tuple[float, float],
    free: Sequence[int],
    generations: int = 20_000,
) -> pd.DataFrame:
    """The singular points of a lone resident whose `free` traits alone may change."""
    selection = Selection(world, np.eye(world.params.dimensions)[list(free)], generations)
    origin, found = starts[:1].copy(), np.empty((0, starts.shape[1]))
    origin[:, free] = 0  # a symmetric K has its point there, and a flat top makes it hard to hit
    starts = np.vstack([origin, starts])
    for start in starts[world.probes.viable(starts)]:
        point = selection.solved(start[None])
        if point is None or (np.clip(point, *limits) != point)[:, free].any():
            continue
        if np.abs(found - point).max(axis=1).min(initial=np.inf) > _APART * np.ptp(limits):
            found = np.vstack([found, point])
    tables = []
    for point in found[np.lexsort(found.T[::-1])]:
        try:
            tables.append(selection.table(point[None]))
        except (NoCoexistence, RunError):  # it dies alone, or lies at the functions' edge
            continue
    columns = [*trait_names(starts.shape[1]), "kind", "density", "curvature", "convergence"]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
