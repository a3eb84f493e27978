"""Gives each target of a series only the tiers that its growth needs.

The sources' weights make a moment of each term, and a target's load is its terms times the moments.
The first tier gives everyone a rough load. By Cauchy and Schwarz, the tiers from any other on can
add no more than the target's `size` times their `norm`, and it goes without them if its growth
would not mind that.
"""

import math
from typing import Any

from evodiv.compiled.jit import inner_kernel
from evodiv.compiled.lanes import (
    LANES,
    doubles,
    higher,
    load,
    lower,
    rough_two_to,
    singles,
    store,
    total,
)
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.response import MOST_DOUBLINGS
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import Sums, list_marked, mark


@inner_kernel
def combine(sums: Sums) -> None:
    """Add the parts' moments, round them for the targets, and find the norms."""
    squares, terms = doubles(0), len(sums.moments)
    for tier in range(len(sums.tiers) - 1, -1, -1):
        book = sums.tiers[tier]
        for term in range(book.start, book.stop, LANES):
            moments = load(sums.moments, term) if tier else doubles(0)
            for part in range(sums.plan.parts):
                moments += load(sums.fresh, part * terms + term)
            store(sums.moments, term, moments)
            moments *= book.scale
            store(sums.rounded, term, moments)
            squares += moments * moments
        book.norm = math.sqrt(total(squares))


@inner_kernel
def clear_fresh(sums: Sums, part: int) -> None:
    terms = len(sums.moments)
    for term in range(0, terms, LANES):
        store(sums.fresh, part * terms + term, 0)


@inner_kernel
def set_allowances(phenotypes: Phenotypes, sums: Sums, rules: Rules, span: Any) -> None:
    """From the first tier's sums, find the error that each target can bear in its own."""
    flattening = 0.0 if sums.progress.every_load else rules.flattening
    aim, norm, second = sums.plan.aim, sums.tiers[1].norm, sums.sizes.shape[1]
    for s in range(span[0], span[1], LANES):
        per_capacity = load(phenotypes.per_capacity, s)
        most = (load(sums.felt, s) + load(sums.sizes, second + s) * norm) * per_capacity + aim
        doublings = lower(higher((rules.knee - most) * flattening, 0), MOST_DOUBLINGS)
        # At the steepest, most of the tolerance goes to the residual and to what was not posted.
        store(sums.allowances, s, (rough_two_to(doublings) * 0.66 - 0.36) * aim / per_capacity)


@inner_kernel
def list_targets(sums: Sums, tier: int, part: int, span: Any) -> int:
    """List the slots for which this is the last tier that they need, and say how many they are."""
    begin, following = part * sums.items.shape[1], min(tier + 1, len(sums.tiers) - 1)
    norm, sizes = singles(sums.tiers[tier].norm), tier * sums.sizes.shape[1]
    next_norm, next_sizes = singles(sums.tiers[following].norm), following * sums.sizes.shape[1]
    for s in range(span[0], span[1], LANES):
        allowance = load(sums.allowances, s)
        minds = load(sums.sizes, sizes + s) * norm > allowance
        if following > tier:
            minds &= ~(load(sums.sizes, next_sizes + s) * next_norm > allowance)
        mark(sums, part, span, s, minds)
    return list_marked(sums, part, span, begin) - begin


@inner_kernel
def set_loads(phenotypes: Phenotypes, sums: Sums, rules: Rules, span: Any) -> None:
    for s in range(span[0], span[1], LANES):
        per_capacity = load(phenotypes.inverse_capacity, s) * rules.k0
        store(phenotypes.load, s, doubles(higher(load(sums.felt, s), 0)) * per_capacity)
