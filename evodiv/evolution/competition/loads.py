"""Each phenotype's load by the method in use, and the upkeep that the method needs."""

import numpy as np

from evodiv._jit import inner_kernel, lean_kernel
from evodiv.evolution.competition import compact, exact, low_rank, separable, team
from evodiv.evolution.competition.sums import COMPACT, DIRECT, LOW_RANK, MATRIX, SEPARABLE, Sums
from evodiv.evolution.lanes import padded
from evodiv.evolution.niche import set_capacity
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Rules

# A sample seldom holds the worst phenotype, so the check objects before the tolerance is reached.
ALARM = 0.75
_CHECK_INTERVAL = 100


@inner_kernel
def set_loads(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Fill `load` with sum_p alpha(x_s, x_p) N_p / K(x_s)."""
    load, count = phenotypes.load, phenotypes.tally.count
    if sums.plan.method >= LOW_RANK:
        _set_fast_loads(phenotypes, sums, rules)
        return
    if sums.plan.method == MATRIX:
        exact.sum_matrix(sums.matrix, phenotypes.density, count, load)
    else:
        for s in range(count):
            load[s] = exact.competition_at(phenotypes, rules, phenotypes.traits[:, s])
    for s in range(padded(count)):
        load[s] *= phenotypes.inverse_capacity[s]


@inner_kernel
def _set_fast_loads(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    density, load, inverse = phenotypes.density, phenotypes.load, phenotypes.inverse_capacity
    slots, weights, per_k0 = padded(phenotypes.tally.count), sums.weights, 1 / rules.k0
    heaviest, bits = np.int32(0), weights.view(np.int32)
    for s in range(slots):
        weights[s] = density[s] * per_k0 if density[s] * per_k0 > 1e-18 else 0.0
    for s in range(slots):
        heaviest = max(heaviest, bits[s])  # positive floats sort as their bits do
    team.sum_parts(phenotypes, sums, rules)

    own, unit = 0.0, rules.k0
    if sums.plan.method == COMPACT:
        own, unit = 1.0, rules.k0 / compact.SQUARE_SCALE
    for s in range(slots):
        load[s] = own * density[s] + unit * sums.partial[0, s]
    for part in range(1, sums.plan.parts):
        for s in range(slots):
            load[s] += unit * sums.partial[part, s]

    # A fast sum's error follows the densest phenotype, and would swamp the load of an outlier,
    # whose capacity and competition are both small. Those are summed exactly.
    floor = rules.k0 * max(sums.plan.least_capacity, 0.5 * np.int32(heaviest).view(np.float32))
    outliers = 0
    for s in range(slots):
        load[s] = max(load[s], 0.0) * inverse[s]
        outliers += floor * inverse[s] > max(load[s], 1.0)
    for s in range(phenotypes.tally.count if outliers else 0):
        if floor * inverse[s] > max(load[s], 1.0):
            load[s] = _exact_load(phenotypes, rules, s)


@inner_kernel
def _exact_load(phenotypes: Phenotypes, rules: Rules, s: int) -> float:
    competition = exact.competition_at(phenotypes, rules, phenotypes.traits[:, s])
    return competition * phenotypes.inverse_capacity[s]


@inner_kernel
def check_is_due(sums: Sums, generation: int) -> bool:
    return sums.plan.method >= LOW_RANK and generation >= sums.plan.next_check


@inner_kernel
def loads_pass_check(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> bool:
    """Compare one phenotype's fast load with its exact one, and let the plan expire if it is off.

    The sample alternates between each phenotype in turn and the likeliest to be wrong. It draws no
    random number, so every method sees the same mutations.
    """
    plan, count = sums.plan, phenotypes.tally.count
    sample = plan.checks // 2 % count
    if plan.checks % 2 == 0:
        highest = 0.0
        for s in range(count):
            risk = phenotypes.inverse_capacity[s] / max(phenotypes.load[s], 1.0)
            risk *= 1.0 if plan.method == COMPACT else phenotypes.density[s] * sums.residuals[s]
            if risk > highest:
                sample, highest = s, risk
    truth = _exact_load(phenotypes, rules, sample)
    error = abs(phenotypes.load[sample] - truth) / max(1.0, truth)
    error = error if error < 1 else 1.0  # NaN too
    plan.checks += 1
    plan.recent_error = max(plan.recent_error, error)
    plan.worst_error = max(plan.worst_error, error)
    if error > ALARM * rules.tolerance:
        plan.expires = 0
        return False
    generation = phenotypes.tally.generation  # a young plan is checked more often
    plan.next_check = generation + min(generation - plan.built + 1, _CHECK_INTERVAL)
    return True


@inner_kernel
def enter(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> None:
    """Take note that phenotype s is new, or has new traits."""
    set_capacity(phenotypes, rules, s)
    if sums.plan.expires == 0 or sums.plan.method == DIRECT:
        return
    if sums.plan.method == LOW_RANK:
        low_rank.enter_factor(phenotypes, sums, rules, s)
    elif sums.plan.method == SEPARABLE:
        separable.enter_features(phenotypes, sums, rules, s)
    elif sums.plan.method == MATRIX:
        exact.enter_matrix(phenotypes, sums.matrix, rules, s)
    else:
        compact.enter_compact(phenotypes, sums, rules, s, phenotypes.tally.count)


@inner_kernel
def follow_move(phenotypes: Phenotypes, sums: Sums, rules: Rules, last: int, s: int) -> None:
    """Take note that the last phenotype has moved into slot s."""
    if sums.plan.method == LOW_RANK:
        low_rank.move_in_factor(sums, last, s)
    elif sums.plan.method == SEPARABLE:
        separable.move_features(sums, last, s)
    elif sums.plan.method == MATRIX:
        exact.move_in_matrix(sums.matrix, last, s)
    elif sums.plan.method == COMPACT:
        compact.enter_compact(phenotypes, sums, rules, s, last)


@lean_kernel
def enter_all(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Fill the arrays of a method in which they follow from the traits alone."""
    for s in range(phenotypes.tally.count):
        if sums.plan.method == COMPACT:
            compact.enter_compact(phenotypes, sums, rules, s, s + 1)
        elif sums.plan.method == SEPARABLE:
            separable.enter_features(phenotypes, sums, rules, s)
        else:
            exact.enter_matrix(phenotypes, sums.matrix, rules, s)
