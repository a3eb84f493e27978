"""The densities of some phenotypes in every generation, while mutants come and others go."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from evodiv.compiled.jit import lean_kernel
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import Sums
from evodiv.evolution.engine import DONE, evolve
from evodiv.evolution.population import Population
from evodiv.evolution.world import World
from evodiv.model import Floats, Integers


def traced(world: Population, generations: int) -> tuple[Floats, Floats]:
    """The traits of those who live now, and a row of their densities for each generation from now.

    A density is NaN once its phenotype has died or merged. The rows end early at an extinction.
    """
    slots, first = world.living(), world.generation
    ids, traits = world.phenotypes.ids[slots], world.phenotypes.traits[:, slots].T.copy()
    history, last = np.empty((generations, len(ids))), first + generations - 1
    _note_densities(world.phenotypes, ids, slots, history[0])
    if isinstance(world, World) and not world.rules.population_size:  # ten times as fast
        world._drive(
            partial(_evolve_and_note, ids, slots, history, first), world.rng, last, math.inf
        )
    while world.generation < last and world.outcome is None:
        world.run_until(world.generation + 1)
        _note_densities(world.phenotypes, ids, slots, history[world.generation - first])
    return traits, history[: world.generation - first + (world.outcome is None)]


@lean_kernel
def _note_densities(phenotypes: Phenotypes, ids: Integers, slots: Integers, row: Any) -> None:
    """`slots` remembers where each was last seen, and is -1 for those that are gone."""
    count = phenotypes.tally.count
    for k in range(len(ids)):
        slot = slots[k]
        if slot >= count or (slot >= 0 and phenotypes.ids[slot] != ids[k]):
            slot = count - 1
            while slot >= 0 and phenotypes.ids[slot] != ids[k]:
                slot -= 1
            slots[k] = slot
        row[k] = phenotypes.density[slot] if slot >= 0 else math.nan


@lean_kernel
def _evolve_and_note(
    ids: Integers,
    slots: Integers,
    history: Floats,
    first: int,
    phenotypes: Phenotypes,
    sums: Sums,
    rules: Rules,
    rng: Generator,
    until: int,
) -> int:
    tally = phenotypes.tally
    while tally.generation < until:
        status = evolve(phenotypes, sums, rules, rng, tally.generation + 1)
        if status != DONE:
            return status
        _note_densities(phenotypes, ids, slots, history[tally.generation - first])
    return DONE
