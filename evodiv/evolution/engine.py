"""The generation loop that every evolutionary model runs."""

import math

from numpy.random import Generator

from evodiv.compiled.jit import inner_kernel, lean_kernel, variant
from evodiv.compiled.lanes import dot
from evodiv.evolution.biology.niche import pass_time
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import ledger, loads
from evodiv.evolution.competition.steps import FEEL, GROW, RESPOND
from evodiv.evolution.competition.sums import EXACT, Singles, Sums
from evodiv.evolution.competition.team import share
from evodiv.evolution.turnover import (
    add_mutant,
    draw_parent,
    drop_below,
    give_birth,
    merge_phenotypes,
    note_crushing,
)

DONE, EXTINCT, UNBOUNDED, FAULT, NEEDS_PLAN, LOG_FULL, PAUSED = range(7)


def _evolve(phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator, until: int) -> int:
    """Run up to generation `until`, or stop between two generations and say why."""
    tally = phenotypes.tally
    while tally.generation < until:
        if tally.generation >= sums.plan.expires or not _has_room(phenotypes):
            return NEEDS_PLAN
        if tally.births + tally.headroom > len(phenotypes.birth_log):
            return LOG_FULL

        for substep in range(rules.substeps):
            status = _compete_and_grow(phenotypes, sums, rules, substep)
            if status != DONE:
                return status
        tally.generation += 1
        sparsest, status = _sparsest_and_outcome(sums, rules)
        if status == UNBOUNDED:
            return UNBOUNDED

        if rules.population_size:
            give_birth(phenotypes, sums, rules, rng)
        if sparsest < rules.extinction_threshold or rules.population_size:
            drop_below(phenotypes, sums, rules, rules.extinction_threshold)
        if tally.count == 0:
            return EXTINCT
        if not rules.population_size and rng.random() < rules.mutation_rate:
            parent = draw_parent(phenotypes.density, tally.count, rng)
            note_crushing(tally, rules.crushing * phenotypes.inverse_capacity[parent] > 1)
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
            row = (tally.generation * rules.substeps + substep) % history.shape[1]
            for s in range(tally.count):  # smaller values would make subnormal products
                history[0, row, s] = density[s] * per_k0 if density[s] * per_k0 > 1e-18 else 0.0
            status = _compete_and_grow(phenotypes, sums, rules, substep)
            if status != DONE:
                return status
            for s in range(tally.count if len(history) > 1 else 0):
                history[1, row, s] = min(phenotypes.load[s], 1e30)
        tally.generation += 1
        for s in range(tally.count):
            density[s] = density[s] if density[s] >= rules.extinction_threshold else 0.0
        status = _sparsest_and_outcome(sums, rules)[1]
        if status != DONE:
            return status
    return DONE


@lean_kernel
def set_loads(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Fill `load` with sum_p alpha(x_s, x_p) N_p / K(x_s), as the next generation will."""
    while not loads.gather(phenotypes, sums, rules):
        pass
    share(phenotypes, sums, rules, FEEL)
    loads.mend(phenotypes, rules, loads.outlier_floor(sums, rules))


@inner_kernel
def _compete_and_grow(phenotypes: Phenotypes, sums: Sums, rules: Rules, substep: int) -> int:
    """One substep of the ecology. Unless it is DONE, no density has changed.

    The parts take their last three steps in one go, unless something must be looked at between.
    """
    if rules.changing:
        pass_time(phenotypes, rules, substep)
    while not loads.gather(phenotypes, sums, rules):
        if substep == 0:
            return PAUSED
    steps, floor = FEEL, loads.outlier_floor(sums, rules)
    audit = substep == 0 and phenotypes.tally.generation >= sums.plan.next_check
    if sums.kind != EXACT and (audit or floor > 0 or len(rules.jumps) > 0):
        share(phenotypes, sums, rules, steps)
        loads.mend(phenotypes, rules, floor)
        if audit and not loads.pass_audit(phenotypes, sums, rules):
            return NEEDS_PLAN
        steps = 0
    steps |= RESPOND
    if rules.user_growth or rules.population_size:
        share(phenotypes, sums, rules, steps)
        steps = 0
    if phenotypes.tally.fault:
        return FAULT
    if rules.population_size and not _has_room_for_births(phenotypes, rules):
        return LOG_FULL if _has_room(phenotypes) else NEEDS_PLAN
    share(phenotypes, sums, rules, steps | GROW)
    ledger.drift_on(sums, rules)
    return DONE


@inner_kernel
def _sparsest_and_outcome(sums: Sums, rules: Rules) -> tuple[float, int]:
    """From the densities that the last substep left."""
    sparsest, densest = math.inf, 0.0
    for part in range(sums.plan.parts):
        report = sums.reports[part]
        sparsest, densest = min(sparsest, report.sparsest), max(densest, report.densest)
    if densest > (1e18 / rules.population_size if rules.population_size else 1e25 * rules.k0):
        return sparsest, UNBOUNDED
    return sparsest, EXTINCT if densest < rules.extinction_threshold else DONE


@inner_kernel
def _has_room(phenotypes: Phenotypes) -> bool:
    return phenotypes.tally.count + phenotypes.tally.headroom < len(phenotypes.density)


@inner_kernel
def _has_room_for_births(phenotypes: Phenotypes, rules: Rules) -> bool:
    """Ask for slots for the expected mutants and ten deviations more, before anything changes."""
    tally = phenotypes.tally
    births = dot(phenotypes.density, 0, phenotypes.growth, 0, tally.count) * rules.population_size
    mutants = min(births * rules.mutation_rate, 1e9)
    tally.headroom = int(mutants + 10 * math.sqrt(mutants)) + 20
    return _has_room(phenotypes) and tally.births + tally.headroom <= len(phenotypes.birth_log)


@inner_kernel
def _no_births(phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator) -> None:
    pass


# The Poisson sampler is slow to compile, so only the model that counts individuals has it.
evolve_individuals = lean_kernel(variant(_evolve, "evolve_individuals"))
evolve = lean_kernel(variant(_evolve, "evolve", give_birth=_no_births))
