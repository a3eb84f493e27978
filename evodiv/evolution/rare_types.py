"""The growth of types too rare to affect anyone, beside residents that follow their own model.

Both functions go a substep at a time. In continuous time a load may reach 1 and fall again within
a generation, and a rare type must meet that moment just as the residents do.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from evodiv.errors import InputError
from evodiv.evolution.fitness import Residents
from evodiv.evolution.world import World
from evodiv.model import Floats

_BLOCK = 2**22  # the most values in any working array


def growth_in_community(community: Any, points: Floats, generations: int) -> Floats:
    """Mean ln(growth) per generation at `points`, among residents that do not mutate or merge."""
    order, now = community.living(), community.phenotypes
    community.rules.clock[0] = community.time
    world = community.frozen(traits := now.traits[:, order].T, now.density[order], passing=True)
    if not isinstance(world, World):
        conditions = world.observed(generations)
        _require_residents(world, generations, world.generation)
        return conditions.fitness(points)
    probes, substeps = world.probes, world.rules.substeps
    world.rules = replace(world.rules, substeps=1)
    steps = generations * substeps
    block = 1 if world.changing else max(1, _BLOCK // max(len(points), len(traits)))
    groups = np.array_split(points, 1 + len(points) * len(traits) // _BLOCK)
    total, memory = np.zeros((2, len(points)))
    for done in range(0, steps, block):
        history = np.zeros((min(block, steps - done), len(traits)))
        for row in history:
            _require_residents(world, generations, world.generation // substeps)
            now, count = world.phenotypes, world.count
            row[now.ids[:count]] = now.density[:count]
            world.run_until(world.generation + 1)
        residents = Residents(probes, traits, history / world.rules.k0)
        loads = np.hstack([residents.loads(group) for group in groups])
        total += probes.log_growth(loads, memory).sum(axis=0)
    return total / generations


def _require_residents(world: Any, generations: int, lasted: int) -> None:
    if world.outcome:
        raise InputError(
            f"generations = {generations}: without mutation the residents were "
            f"{world.outcome} after {lasted}. Average over fewer generations."
        )


def _beside_one(world: Any, resident: Floats, points: Floats, generations: int) -> Floats:
    twin = world.settled(resident[None], generations // 2 + 1, passing=True)
    conditions = twin.observed(generations)
    return np.full(len(points), np.nan) if twin.outcome else conditions.fitness(points)


def growth_beside_lone_residents(world: Any, points: Floats, generations: int) -> Floats:
    """Mean ln(growth) per generation of each point (columns) with each as sole resident (rows).

    Residents first settle for half as long as they are then followed. One that does not persist
    has a row of NaN.
    """
    if not isinstance(world, World):
        return np.array([_beside_one(world, point, points, generations) for point in points])
    count, probes, rules = len(points), world.probes, world.rules
    inverse_capacity = probes.inverse_capacity(points)
    kernel = probes.kernel(points, points).T
    own_load = kernel.diagonal() * inverse_capacity
    density = np.divide(0.5, own_load, out=np.zeros(count), where=own_load > 0)
    total, memory = np.zeros((count, count)), np.zeros(count * count)
    for step in range(-(generations // 2) * rules.substeps, generations * rules.substeps):
        if rules.changing:
            rules.clock[0] = rules.time_offset + generations // 2 + step * rules.tick
            inverse_capacity = probes.inverse_capacity(points)
            kernel = kernel if rules.stored else probes.kernel(points, points).T
        loads = (kernel * density[:, None] * inverse_capacity).reshape(1, -1)
        growth = probes.log_growth(loads, memory).reshape(count, count)
        if step >= 0:
            total += growth
        density *= np.exp(growth.diagonal())
        if size := rules.population_size:
            density = world.rng.poisson(np.minimum(density * size, 1e18)) / size
        density[(density < rules.extinction_threshold) | (density > 1e25 * rules.k0)] = 0
    total[density == 0] = np.nan
    return total / generations
