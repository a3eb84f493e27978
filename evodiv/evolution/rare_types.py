"""The growth of types too rare to affect anyone, by the engine's own kernel, K(x) and growth map.

Both functions go a substep at a time. In continuous time a load may reach 1 and fall again within
a generation, and a rare type must meet that moment just as the residents do.
"""

from dataclasses import replace

import numba
import numpy as np

from evodiv.compiled.jit import lean_kernel
from evodiv.compiled.vectormath import log
from evodiv.errors import InputError
from evodiv.evolution.biology.growth import set_growth
from evodiv.evolution.biology.niche import FELT, kernel_values
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.generations import frozen_world
from evodiv.evolution.models.keys import Evolution
from evodiv.evolution.world import World
from evodiv.model import Floats

_BLOCK = 2**22  # the most values in any working array


def growth_in_community(
    params: Evolution, traits: Floats, densities: Floats, points: Floats, generations: int
) -> Floats:
    """Mean ln(growth) per generation at `points`, among residents that do not mutate or merge."""
    rare = frozen_world(params, points, np.zeros(len(points)))
    residents = frozen_world(params, traits, densities)
    sources = frozen_world(params, traits, densities)  # keeps its order while residents die
    residents.rules = replace(residents.rules, substeps=1)
    steps = generations * rare.rules.substeps
    block = max(1, _BLOCK // max(len(points), len(traits)))
    groups = np.array_split(points, 1 + len(points) * len(traits) // _BLOCK)
    total = np.zeros(len(points))
    for done in range(0, steps, block):
        history = np.zeros((min(block, steps - done), len(traits)))
        for row in history:
            if residents.outcome:
                lasted = residents.generation // rare.rules.substeps
                raise InputError(
                    f"generations = {generations}: without mutation the residents were "
                    f"{residents.outcome} after {lasted}. Average over fewer generations."
                )
            now, count = residents.phenotypes, residents.count
            row[now.ids[:count]] = now.density[:count]
            residents.run_until(residents.generation + 1)
        competition = np.hstack([history @ _kernel(sources, group).T for group in groups])
        total += _log_growth(rare, competition).sum(axis=0)
    return total / generations


def growth_beside_lone_residents(params: Evolution, points: Floats, generations: int) -> Floats:
    """Mean ln(growth) per generation of each point (columns) with each as sole resident (rows).

    Residents first settle for half as long as they are then followed. One that does not persist
    has a row of NaN.
    """
    count = len(points)
    world = frozen_world(params, points, np.zeros(count))
    rules = world.rules
    kernel = _kernel(world, points).T.copy()
    own_load = kernel.diagonal() * world.phenotypes.inverse_capacity[:count]
    density = np.divide(0.5, own_load, out=np.zeros(count), where=own_load > 0)
    world.populate(np.tile(points, (count, 1)), np.zeros(count * count))
    total = np.zeros((count, count))
    for step in range(-(generations // 2) * rules.substeps, generations * rules.substeps):
        growth = _log_growth(world, (kernel * density[:, None]).reshape(1, -1)).reshape(
            count, count
        )
        if step >= 0:
            total += growth
        density *= np.exp(growth.diagonal())
        if size := rules.population_size:
            density = world.rng.poisson(np.minimum(density * size, 1e18)) / size
        density[(density < rules.extinction_threshold) | (density > 1e25 * rules.k0)] = 0
    total[density == 0] = np.nan
    return total / generations


def _log_growth(rare: World, competition: Floats) -> Floats:
    """Overwrite each type's sum of alpha N with its ln(growth). Rows are consecutive substeps."""
    _turn_into_log_growth(rare.phenotypes, rare.rules, competition)
    rare.biology.raise_fault(rare.tally)
    return competition


@lean_kernel
def _turn_into_log_growth(rare: Phenotypes, rules: Rules, competition: Floats) -> None:
    load, growth, inverse_capacity = rare.load, rare.growth, rare.inverse_capacity
    for row in competition:
        for s in range(len(row)):
            load[s] = row[s] * inverse_capacity[s]
        set_growth(rare, rules, numba.boolean(False))
        for s in range(len(row)):
            row[s] = log(growth[s])


def _kernel(sources: World, points: Floats) -> Floats:
    """alpha(point, source), with a row for each point."""
    rows = np.zeros((len(points), len(sources.phenotypes.density)))
    _fill_kernel(sources.phenotypes, sources.rules, np.array(points, order="F").T, rows)
    sources.biology.raise_fault(sources.tally)
    return rows[:, : sources.count]


@lean_kernel
def _fill_kernel(sources: Phenotypes, rules: Rules, points: Floats, rows: Floats) -> None:
    tally = sources.tally
    for s in range(len(rows)):
        kernel_values(tally, rules, points[:, s], sources.traits, tally.count, FELT, rows[s])
