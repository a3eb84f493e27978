"""The generation loop that every evolutionary model runs."""

import math

from numpy.random import Generator

from evodiv.compiled.jit import inner_kernel, lean_kernel, ordered_kernel
from evodiv.compiled.lanes import dot, padded
from evodiv.evolution.biology.growth import set_growth
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.loads import check_is_due, loads_pass_check, set_loads
from evodiv.evolution.competition.sums import Singles, Sums
from evodiv.evolution.turnover import (
    add_mutant,
    draw_parent,
    drop_below,
    merge_phenotypes,
    total_density,
)

DONE, EXTINCT, UNBOUNDED, FAULT, NEEDS_PLAN, LOG_FULL = range(6)


@lean_kernel
def evolve(phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator, until: int) -> int:
    """Run up to generation `until`, or stop between two generations and say why."""
    tally = phenotypes.tally
    while tally.generation < until:
        if tally.generation >= sums.plan.expires or not _has_room(phenotypes):
            return NEEDS_PLAN
        if tally.births + tally.headroom > len(phenotypes.birth_log):
            return LOG_FULL

        for substep in range(rules.substeps):
            if not _find_growth(phenotypes, sums, rules, substep):
                return FAULT if tally.fault else NEEDS_PLAN
            if rules.population_size and not _has_room_for_births(phenotypes, rules):
                return LOG_FULL if _has_room(phenotypes) else NEEDS_PLAN
            dying, exploding = _grow(phenotypes, rules)
        tally.generation += 1
        if exploding:
            return UNBOUNDED

        if rules.population_size:
            _give_birth(phenotypes, sums, rules, rng)
        if dying or rules.population_size:
            drop_below(phenotypes, sums, rules, rules.extinction_threshold)
        if tally.count == 0:
            return EXTINCT
        if not rules.population_size and rng.random() < rules.mutation_rate:
            parent = draw_parent(phenotypes.density, tally.count, rng)
            add_mutant(phenotypes, sums, rules, rng, parent)
        if rules.merge_distance and tally.generation % rules.merge_interval == 0:
            merge_phenotypes(phenotypes, sums, rules)
    return DONE


@lean_kernel
def follow(phenotypes: Phenotypes, sums: Sums, rules: Rules, history: Singles, until: int) -> int:
    """Run the ecology alone, and write a row of `history` in each substep, going round in a ring.

    history[0] gets density / k0, and history[1], if there is one, the loads. The dead keep their
    slots, at density 0.
    """
    tally, density, per_k0 = phenotypes.tally, phenotypes.density, 1 / rules.k0
    while tally.generation < until:
        if tally.generation >= sums.plan.expires:
            return NEEDS_PLAN
        for substep in range(rules.substeps):
            if not _find_growth(phenotypes, sums, rules, substep):
                return FAULT if tally.fault else NEEDS_PLAN
            row = (tally.generation * rules.substeps + substep) % history.shape[1]
            densities, loads = history[0, row], history[-1, row]
            for s in range(tally.count):
                loads[s] = min(phenotypes.load[s], 1e30)
            for s in range(tally.count):  # smaller values would make subnormal products
                densities[s] = density[s] * per_k0 if density[s] * per_k0 > 1e-18 else 0.0
            dying, exploding = _grow(phenotypes, rules)
        tally.generation += 1
        for s in range(tally.count):
            density[s] = density[s] if density[s] >= rules.extinction_threshold else 0.0
        if exploding or dying == tally.count:
            return UNBOUNDED if exploding else EXTINCT
    return DONE


@inner_kernel
def _find_growth(phenotypes: Phenotypes, sums: Sums, rules: Rules, substep: int) -> bool:
    """Fill `load` and `growth`. False if the sum failed its check, or a user's function did."""
    set_loads(phenotypes, sums, rules)
    due = substep == 0 and check_is_due(sums, phenotypes.tally.generation)
    if due and not loads_pass_check(phenotypes, sums, rules):
        return False
    set_growth(phenotypes, rules, sums.fast)
    return not phenotypes.tally.fault


@inner_kernel
def _has_room(phenotypes: Phenotypes) -> bool:
    return phenotypes.tally.count + phenotypes.tally.headroom < len(phenotypes.density)


@inner_kernel
def _grow(phenotypes: Phenotypes, rules: Rules) -> tuple[int, int]:
    """Multiply the densities by their growth factors. Counts those now too low and too high."""
    density, growth, count = phenotypes.density, phenotypes.growth, phenotypes.tally.count
    ceiling = 1e18 / rules.population_size if rules.population_size else 1e25 * rules.k0
    dying, exploding = count - padded(count), 0  # the empty slots are no deaths
    for s in range(padded(count)):
        density[s] *= growth[s]
        dying += density[s] < rules.extinction_threshold
        exploding += density[s] > ceiling
    return dying, exploding


@inner_kernel
def _has_room_for_births(phenotypes: Phenotypes, rules: Rules) -> bool:
    """Ask for slots for the expected mutants and ten deviations more, before anything changes."""
    tally = phenotypes.tally
    births = dot(phenotypes.density, phenotypes.growth, padded(tally.count)) * rules.population_size
    mutants = min(births * rules.mutation_rate, 1e9)
    tally.headroom = int(mutants + 10 * math.sqrt(mutants)) + 20
    return _has_room(phenotypes) and tally.births + tally.headroom <= len(phenotypes.birth_log)


@inner_kernel
def _give_birth(phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator) -> None:
    """Replace expected densities with whole numbers of offspring.

    A Poisson number of births, each mutating by chance, is the same as two independent Poisson
    numbers of faithful and of mutant births. So the cost follows phenotypes, not individuals.
    """
    density, parents, size = phenotypes.density, phenotypes.tally.count, rules.population_size
    mutants = _poisson(rng, total_density(density, parents) * size * rules.mutation_rate)
    for _ in range(min(mutants, phenotypes.tally.headroom)):
        add_mutant(phenotypes, sums, rules, rng, draw_parent(density, parents, rng))
    for s in range(parents):
        density[s] = _poisson(rng, density[s] * size * (1 - rules.mutation_rate)) / size


@ordered_kernel
def _poisson(rng: Generator, mean: float) -> int:
    """Numba's sampler allocates, which a lean kernel may not."""
    return rng.poisson(mean)
