"""Growth maps: from each phenotype's load to the factor by which its density changes."""

from evodiv._jit import inlined, inner_kernel
from evodiv._vectormath import exp, log, single_power
from evodiv.evolution.lanes import apply_to_each, padded
from evodiv.evolution.phenotypes import GROWTH_FAULT, Phenotypes
from evodiv.evolution.pointers import call_address
from evodiv.evolution.rules import BELLOWS, RICKER, THRESHOLD, TIMED_CRASH, Floats, Rules


@inlined
def bellows(load: float, factor: float, beta: float) -> float:
    """lambda / (1 + (lambda - 1) load^beta)."""
    return factor / (1 + (factor - 1) * exp(beta * log(load)))


@inlined
def _single_bellows(load: float, factor: float, beta: float) -> float:
    return factor / (1 + (factor - 1) * single_power(load, beta))


@inlined
def ricker(load: float, rate: float) -> float:
    return exp(rate * (1 - load))


@inner_kernel
def set_growth(phenotypes: Phenotypes, rules: Rules, single: bool) -> None:
    """Fill `growth` from `load`. Loads summed in `single` precision need no finer a power."""
    load, growth, count = phenotypes.load, phenotypes.growth, phenotypes.tally.count
    factor = rules.growth_factor
    if rules.growth_map == BELLOWS and rules.beta == 1:
        for s in range(padded(count)):
            growth[s] = factor / (1 + (factor - 1) * load[s])
    elif rules.growth_map == BELLOWS and single and rules.beta >= 1:
        apply_to_each(_single_bellows, load, padded(count), (factor, rules.beta), growth)
    elif rules.growth_map == BELLOWS:
        apply_to_each(bellows, load, padded(count), (factor, rules.beta), growth)
    elif rules.growth_map == RICKER:
        apply_to_each(ricker, load, padded(count), (log(factor),), growth)
    elif rules.growth_map == THRESHOLD:
        for s in range(count):
            growth[s] = factor if load[s] <= 1 else rules.crash_fraction
    elif rules.growth_map == TIMED_CRASH:
        _boom_or_crash(load, count, rules, phenotypes.crash_left, growth)
    elif not call_address(rules.user_growth, (load.ctypes.data, count, growth.ctypes.data)):
        phenotypes.tally.fault = GROWTH_FAULT


@inner_kernel
def _boom_or_crash(load: Floats, count: int, rules: Rules, left: Floats, growth: Floats) -> None:
    """One substep of slow growth, or of a crash that began when the load reached 1."""
    depth, rise = -log(rules.crash_fraction), log(rules.growth_factor)
    for s in range(count):
        to_fall = depth if left[s] == 0 and load[s] >= 1 else left[s]
        fall = min(to_fall, rules.crash_step)
        left[s] = to_fall - fall
        # Once a crash is over, the rest of the substep goes to growth.
        growth[s] = rise * (1 - fall / rules.crash_step) - fall
    for s in range(padded(count)):
        growth[s] = exp(growth[s])
