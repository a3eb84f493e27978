"""The steps of a generation that each part of the community takes for itself."""

import math

from evodiv.compiled.jit import addressed, inner_kernel
from evodiv.compiled.lanes import (
    LANES,
    doubles,
    higher,
    highest,
    load,
    lower,
    read,
    singles,
    store,
    write,
)
from evodiv.compiled.pointers import call_address
from evodiv.evolution.biology.phenotypes import GROWTH_FAULT, Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import EXACT, GATHER, SCATTER, Sums, operate, slots_of

WEIGH, EXERT, FEEL, RESPOND, GROW = 1, 2, 4, 8, 16


@addressed
def take_steps(phenotypes: Phenotypes, sums: Sums, rules: Rules, steps: int, part: int) -> None:
    """`steps` is a sum of the constants above."""
    first, stop = slots_of(phenotypes, sums, part)
    if steps & WEIGH:
        _weigh(phenotypes, sums, rules, part, first, stop)
    if steps & EXERT:
        operate(phenotypes, sums, rules, GATHER, part, 0)
    if steps & FEEL:
        operate(phenotypes, sums, rules, SCATTER, part, 0)
    if steps & RESPOND:
        _respond(phenotypes, rules, sums.kind != EXACT, first, stop)
    if steps & GROW:
        _grow(phenotypes, sums, part, first, stop)


@inner_kernel
def _weigh(
    phenotypes: Phenotypes, sums: Sums, rules: Rules, part: int, first: int, stop: int
) -> None:
    heaviest, per_capacity, per_k0 = singles(0), singles(0), 1 / rules.k0
    for s in range(first, stop, LANES):
        weight = load(phenotypes.density, s) * per_k0
        if rules.asymmetric:
            weight = lower(weight * load(phenotypes.strength, s), 1e25)
        rounded = higher(singles(weight), 1e-18) - 1e-18  # no product may be subnormal
        store(sums.weights, s, rounded)
        heaviest = higher(heaviest, rounded)
        per_capacity = higher(per_capacity, load(phenotypes.per_capacity, s))
    report = sums.reports[part]
    report.heaviest, report.per_capacity = highest(heaviest), highest(per_capacity)


@inner_kernel
def _respond(phenotypes: Phenotypes, rules: Rules, rough: bool, first: int, stop: int) -> None:
    """Fill these slots of `growth` from `load`, which is `rough` if summed in single precision."""
    now, skip = phenotypes, 8 * first
    loads, factors = now.load.ctypes.data + skip, now.growth.ctypes.data + skip
    count, memory = min(stop, now.tally.count) - first, now.crash_left.ctypes.data + skip
    words = (count, rules.growth_constants.ctypes.data, loads, factors, memory)
    if count > 0 and not call_address(rules.rough_growth if rough else rules.growth, words):
        now.tally.fault = GROWTH_FAULT


@inner_kernel
def _grow(phenotypes: Phenotypes, sums: Sums, part: int, first: int, stop: int) -> None:
    """Multiply the densities by their growth factors, and report the extremes."""
    density, growth, count = phenotypes.density, phenotypes.growth, phenotypes.tally.count
    most, least, whole = doubles(0), doubles(math.inf), max(min(stop, count & -LANES), first)
    for s in range(first, whole, LANES):
        grown = load(density, s) * load(growth, s)
        store(density, s, grown)
        most, least = higher(most, grown), lower(least, grown)
    densest, sparsest = highest(most), -highest(0 - least)
    for s in range(whole, min(stop, count)):
        one = read(density, s) * read(growth, s)
        write(density, s, one)
        densest, sparsest = one if one > densest else densest, one if one < sparsest else sparsest
    report = sums.reports[part]
    report.densest, report.sparsest = densest, sparsest
