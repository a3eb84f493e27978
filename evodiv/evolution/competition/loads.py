"""Each phenotype's load by the method in use, and the upkeep that the method needs."""

import numpy as np

from evodiv.compiled.jit import inner_kernel
from evodiv.compiled.lanes import padded
from evodiv.evolution.biology.niche import set_capacity
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import team
from evodiv.evolution.competition.exact import exact_load
from evodiv.evolution.competition.sums import ENTER, SUM_PART, Sums, operate

# A sample seldom holds the worst phenotype, so the check objects before the tolerance is reached.
ALARM = 0.75
_CHECK_INTERVAL = 100


@inner_kernel
def set_loads(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Fill `load` with sum_p alpha(x_s, x_p) N_p / K(x_s)."""
    if sums.fast:
        _set_fast_loads(phenotypes, sums, rules)
    else:
        operate(phenotypes, sums, rules, SUM_PART, (0,))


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

    own, unit = sums.own, rules.k0 / sums.scale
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
            load[s] = exact_load(phenotypes, rules, s)


@inner_kernel
def check_is_due(sums: Sums, generation: int) -> bool:
    return sums.fast and generation >= sums.plan.next_check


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
            risk *= phenotypes.density[s] * sums.residuals[s] if len(sums.residuals) else 1.0
            if risk > highest:
                sample, highest = s, risk
    truth = exact_load(phenotypes, rules, sample)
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
    if sums.plan.expires:
        operate(phenotypes, sums, rules, ENTER, (s, phenotypes.tally.count))
