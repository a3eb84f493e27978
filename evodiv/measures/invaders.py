"""Who can grow when rare: in a community as it fluctuates, or on resources held constant."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq

from evodiv.continuous.continuation import Continuation, continuous_parameters, trend
from evodiv.continuous.integrators.compiling import Rates
from evodiv.continuous.models.system import System
from evodiv.continuous.simulation import Integration
from evodiv.errors import InputError
from evodiv.measures.sources import opened
from evodiv.model import Floats

_STRETCHES = 500
# A rare invader is followed at this ln N, and put back before it could come to matter.
_RARE_LOG, _NOTICEABLE_LOG = -300.0, -100.0
_PLENTY = 1e15
_LEVELS = np.geomspace(1 / _PLENTY, _PLENTY, 121)


def invasion_rates(
    run: Any, without: str | Sequence[str] = (), duration: float | None = None
) -> pd.Series:
    """Each species' mean per-capita growth rate in the community in which a run ends.

    An absent species can invade if its rate is positive; residents have rates near zero. Species
    named in `without` are removed first, to see whether they could return. The community settles
    for half of `duration` (by default the run's own), and rates are then averaged over `duration`.
    They count the losses of serial transfer, but not the gains of immigration.
    """
    community = Continuation(opened(run), duration)
    system = community.system
    names = [
        name.rpartition("@")[0] if system.patches > 1 else name for name in system.species_names
    ]
    removed = [without] if isinstance(without, str) else list(without)
    if strangers := [name for name in removed if name not in names]:
        raise InputError(
            f"without = {strangers[0]!r} is not a species of this run. Choose from "
            f"{', '.join(list(dict.fromkeys(names))[:12])}."
        )
    community.state[: community.species][np.isin(names, removed)] = -np.inf
    if np.any(system.immigration):
        rates = _sampled_growth(community)
    else:
        rates = _followed_growth(community)
    series = pd.Series(rates, pd.Index(names[: len(rates)], name="species"), name="invasion_rate")
    return series[system.defined_species()[: len(rates)]]


def _followed_growth(community: Continuation) -> Floats:
    """Put the absent in at a vanishing abundance, and see how fast each ln N changes."""
    patches = community.system.patches
    absent = community.by_species(community.state) == -np.inf
    community.state[: community.species][np.tile(absent, patches)] = _RARE_LOG
    span, start = community.duration / _STRETCHES, community.time + community.duration / 2
    times, logs, carried = [], [], np.zeros(absent.size)
    while community.time < start + community.duration:
        before = community.time, community.state
        reached = community.by_species(community.advance(span, 4))
        if reached[:, absent].max(initial=-np.inf) > _NOTICEABLE_LOG:
            (community.time, community.state), span = before, span / 2
            continue
        if community.time >= start:
            times.append(community.time)
            logs.append(reached[-1] + carried)
        gained = np.where(absent | (reached[-1] < _RARE_LOG), reached[-1] - _RARE_LOG, 0.0)
        absent |= gained != 0
        community.state[: community.species] -= np.tile(gained, patches)
        carried += gained
    return trend(times, np.array(logs))


def _sampled_growth(community: Continuation) -> Floats:
    """Immigration would swamp a rare invader, so ask the equations how it would grow."""
    anyone = np.isfinite(community.by_species(community.state)).any()
    system, rates, samples = community.system, community.stepper.rates, 8 * _STRETCHES
    if not anyone:
        return rates.growth(*system.split(community.state))
    community.advance(community.duration / 2)
    growth = [
        rates.growth(*system.split(state))
        for state in community.advance(community.duration, samples)
    ]
    return trend(np.arange(samples), np.cumsum(growth, axis=0))


def break_even_levels(run: Any) -> pd.DataFrame:
    """R*: the level of each resource (rows) at which each species (columns) just breaks even.

    If a species can live on a resource alone, the others are taken to be absent. If it cannot, they
    are taken to be plentiful, and the level is 0 for a resource that it can then do without. It is
    infinite where no level is enough. Serial transfer counts as a steady loss.
    """
    system, growth = resource_response(run)
    resources, species = len(system.resource_names), system.abundances.size
    levels = np.full((resources, species), np.inf)
    lives_alone = np.array(
        [growth(_with(0.0, j, _PLENTY, resources)) > 0 for j in range(resources)]
    )
    substitutes = np.asarray(lives_alone.any(axis=0))
    for j in range(resources):
        for others, chosen in ((0.0, lives_alone[j]), (_PLENTY, ~substitutes)):
            levels[j, chosen] = _crossings(growth, j, np.full(resources, others), chosen)
    names = pd.Index(system.resource_names, name="resource")
    table = pd.DataFrame(levels, names, pd.Index(system.species_names, name="species"))
    return table.loc[:, system.defined_species()]


def resource_response(run: Any) -> tuple[System, Callable[[Floats], Floats]]:
    """A run's system, and the growth rates of its species, all rare, at any resource levels."""
    run = opened(run)
    params = continuous_parameters(run)
    system = Integration(params, run.state()).system
    if derived := system.growth_on_resources():
        return system, derived
    if not system.resources.size:
        raise InputError(
            f"The model {params.model!r} has no resources, or none common to all its patches, so "
            "it has no break-even levels."
        )
    rates, nobody = Rates(system), np.zeros(system.abundances.size)
    loss = system.transfers.loss if system.transfers else 0.0
    return system, lambda resources: rates.growth(nobody, resources) - loss


def _with(others: float, resource: int, level: float, resources: int) -> Floats:
    return np.where(np.arange(resources) == resource, level, others)


def _crossings(
    growth: Callable[[Floats], Floats], resource: int, levels: Floats, chosen: NDArray[np.bool_]
) -> list[float]:
    """For each chosen species, the least level of one resource at which it grows."""

    def at(level: float) -> Floats:
        levels[resource] = level
        return growth(levels)

    def crossing(i: int, grows: NDArray[np.bool_]) -> float:
        if grows[0] or not grows.any():
            return 0.0 if grows[0] else math.inf
        low, high = _LEVELS[grows.argmax() - 1], _LEVELS[grows.argmax()]
        return brentq(lambda level: at(level)[i], low, high, xtol=1e-13 * low)

    grows = np.array([at(level) > 0 for level in _LEVELS]) if chosen.any() else np.empty(0, bool)
    return [crossing(i, grows[:, i]) for i in np.flatnonzero(chosen).tolist()]
