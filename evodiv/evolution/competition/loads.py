"""Each phenotype's load by the method in use, its audit, and the upkeep that the method needs."""

import math

from evodiv.compiled.jit import inner_kernel, minor_kernel
from evodiv.compiled.lanes import LANES, dot, higher, load, store
from evodiv.compiled.pointers import call_address
from evodiv.evolution.biology.niche import kernel_values
from evodiv.evolution.biology.phenotypes import FELT, Phenotypes
from evodiv.evolution.biology.response import MOST_DOUBLINGS
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import ledger
from evodiv.evolution.competition.steps import EXERT, WEIGH
from evodiv.evolution.competition.sums import (
    COMBINE,
    ENTER,
    EXACT,
    FACTOR,
    MOVE,
    PAIRS,
    SERIES,
    Sums,
    operate,
)
from evodiv.evolution.competition.team import share

# A sample seldom holds the worst phenotype, so the check objects before the tolerance is reached.
ALARM = 0.75
_CHECK_INTERVAL = 100


@inner_kernel
def gather(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> bool:
    """Add up a round of the sources. True if that was the last, so that the targets can FEEL."""
    progress = sums.progress
    apart = PAIRS <= sums.kind <= FACTOR and sums.plan.parts > 1
    if apart:
        share(phenotypes, sums, rules, WEIGH)
    share(phenotypes, sums, rules, EXERT if apart else WEIGH | EXERT)
    progress.round += 1
    if progress.round < sums.plan.rounds:
        return False
    progress.round = 0
    if sums.kind == SERIES:
        operate(phenotypes, sums, rules, COMBINE, 0, 0)
    return True


@inner_kernel
def outlier_floor(sums: Sums, rules: Rules) -> float:
    """A fast sum's error follows the densest phenotype, and would swamp the load of an outlier,
    whose capacity and competition both lie below this. It is 0 if there can be none.
    """
    floor, per_capacity = sums.plan.least_capacity, 0.0
    for part in range(sums.plan.parts if sums.kind != EXACT else 0):
        floor = max(floor, 0.5 * sums.reports[part].heaviest)
        per_capacity = max(per_capacity, sums.reports[part].per_capacity)
    return floor * rules.k0 if floor * per_capacity > 1 else 0.0


@minor_kernel
def mend(phenotypes: Phenotypes, rules: Rules, floor: float) -> None:
    """Sum exactly for outliers, and for those too near a jump of the map to tell on which side."""
    for start in range(0, phenotypes.tally.count, LANES):
        loads = load(phenotypes.load, start)
        doubtful = load(phenotypes.inverse_capacity, start) * floor > higher(loads, 1)
        for k in range(len(rules.jumps)):
            jump = rules.jumps[k]
            doubtful |= 2 * rules.tolerance * max(jump, 1.0) > higher(loads - jump, jump - loads)
        for s in range(start, min(start + LANES, phenotypes.tally.count) if doubtful else start):
            if doubtful >> (s - start) & 1:
                phenotypes.load[s] = _exact_load(phenotypes, rules, s)


@minor_kernel
def _exact_load(phenotypes: Phenotypes, rules: Rules, s: int) -> float:
    """The load of phenotype s, from nothing but the traits and densities."""
    tally, traits, alpha = phenotypes.tally, phenotypes.traits, phenotypes.scratch
    kernel_values(tally, rules, traits, s, traits, (0, tally.count), FELT, alpha.ctypes.data)
    return dot(alpha, 0, phenotypes.density, 0, tally.count) * phenotypes.inverse_capacity[s]


@minor_kernel
def pass_audit(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> bool:
    """Compare one phenotype's fast load with its exact one, and let the plan expire if it is off.

    The sample alternates between each phenotype in turn and the likeliest to be wrong. It draws no
    random number, so every method sees the same mutations.
    """
    plan, count = sums.plan, phenotypes.tally.count
    sample, highest = plan.checks // 2 % count, 0.0
    for s in range(0 if plan.checks & 1 else count):
        risk = phenotypes.inverse_capacity[s] / max(phenotypes.load[s], 1.0)
        risk *= 1.0 if sums.kind < FACTOR else phenotypes.density[s] * sums.residuals[s]
        if risk > highest and (sums.kind != SERIES or phenotypes.load[s] > rules.knee):
            sample, highest = s, risk
    found, truth = phenotypes.load[sample], _exact_load(phenotypes, rules, sample)
    doublings = min(max(rules.flattening * (rules.knee - truth), 0.0), MOST_DOUBLINGS)
    if sums.kind != SERIES or sums.progress.every_load:
        doublings = 0.0
    error = abs(found - truth) / (max(1.0, truth) * math.exp2(doublings))
    error = error if error < 1 else 1.0  # NaN too
    plan.checks += 1
    plan.recent_error = max(plan.recent_error, error)
    plan.worst_error = max(plan.worst_error, error)
    if error > ALARM * rules.tolerance:
        plan.expires = 0
        return False
    off = _growth_error(phenotypes, rules, found, truth)
    plan.worst_growth_error = max(plan.worst_growth_error, off)
    generation = phenotypes.tally.generation  # a young plan is checked more often
    plan.next_check = generation + min(generation - plan.built + 1, _CHECK_INTERVAL)
    return True


@minor_kernel
def _growth_error(phenotypes: Phenotypes, rules: Rules, found: float, truth: float) -> float:
    """The difference in ln(growth) between two loads."""
    work = phenotypes.scratch
    for lanes in range(0, 3 * LANES, LANES):
        store(work, lanes, 0)
    work[0], work[1], at = found, truth, work.ctypes.data
    words = (2, rules.growth_constants.ctypes.data, at, at + 8 * LANES, at + 16 * LANES)
    if not call_address(rules.growth, words):
        return 0.0
    return abs(math.log(max(work[LANES], 1e-300) / max(work[LANES + 1], 1e-300)))


@minor_kernel
def enter(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> None:
    """Take note that phenotype s is new, or has new traits."""
    call_address(sums.kernels[2], (phenotypes, rules, s, s + 1, 1))
    ledger.strike_out(sums, s)
    if sums.plan.expires:
        operate(phenotypes, sums, rules, ENTER, s, s + 1)


@minor_kernel
def replace(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int, last: int) -> None:
    """Take note that phenotype s has gone, and that the last has taken its slot."""
    ledger.strike_out(sums, s)
    for tier in range(1, len(sums.tiers)):
        sums.ledger[tier, s], sums.ledger[tier, last] = sums.ledger[tier, last], 0
    if s < last:
        call_address(sums.kernels[2], (phenotypes, rules, s, s + 1, 0))
        if sums.plan.expires:
            operate(phenotypes, sums, rules, MOVE, last, s)
