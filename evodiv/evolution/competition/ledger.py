"""Sums only the sources whose density has changed in a way that was not foreseen.

In a boom every density grows by the same factor, the map's `drift`. So each tier after the first
keeps its moments from one generation to the next, lets them grow by that factor, and has a ledger
of the weights that they stand for. A source is posted when its weight strays too far from its
entry. What is left out never builds up, as it is posted once it matters. Rounding errors do grow
with the moments, and a tier starts afresh before they matter.

Posting a second time changes nothing, so a generation may be begun again.
"""

from typing import Any

from evodiv.compiled.jit import inner_kernel, minor_kernel
from evodiv.compiled.lanes import (
    LANES,
    either,
    higher,
    load,
    padded,
    singles,
    store,
    total,
)
from evodiv.evolution.biology.phenotypes import Phenotypes, source_side
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import ROWS, Sums, list_marked, mark
from evodiv.model import State

_LENIENCE = 18.0  # densities span many decades, so few lie near any threshold
_MOST_NOISE = 0.05 / 6e-8  # a twentieth of the tolerance, in units of float32's rounding
_MOST_SCALE = 1e6


def saved(sums: Sums) -> State:
    """The ledger, as a checkpoint needs it."""
    arrays = {name: getattr(sums, name) for name in ("sizes", "ledger", "moments", "noise")}
    arrays |= {name: sums.tiers[name] for name in ("scale", "reach")}
    return {f"tier_{name}": array for name, array in arrays.items()} if len(sums.tiers) > 1 else {}


@inner_kernel
def post(phenotypes: Phenotypes, sums: Sums, tier: int, part: int, span: Any) -> int:
    """List the sources in a span of slots that are due, set their amounts, and count them.

    By the triangle inequality, all that is left out changes no load by more than `omission`.
    Some more items follow the list, of amount 0.
    """
    book, weights, ledger, sizes = sums.tiers[tier], sums.weights, sums.ledger, sums.sizes
    entries, sides = tier * len(weights), tier * sizes.shape[1] + source_side(phenotypes)
    each = sums.plan.omission / (book.reach * book.scale * padded(phenotypes.tally.count))
    per_scale, begin, noise = singles(1 / book.scale), part * sums.items.shape[1], singles(0)
    end, first = begin, _LENIENCE * each
    least = first
    while True:
        left = singles(0)
        for s in range(span[0], span[1], LANES):
            weight, entry = load(weights, s) * per_scale, load(ledger, entries + s)
            gap, size = weight - entry, load(sizes, sides + s)
            effect = higher(gap, 0 - gap) * size
            due = effect > least
            posted, amount = either(due, effect, 0), either(due, gap, 0)
            mark(sums, part, span, s, due)
            left, noise = left + (effect - posted), noise + posted * posted
            store(ledger, entries + s, either(due, weight, entry))
            store(sums.amounts, s, amount if least == first else amount + load(sums.amounts, s))
        end = list_marked(sums, part, span, end)
        if not (least > each and total(left) > each * (span[1] - span[0])):
            break
        least /= 3
    if tier > 1 or sums.kind != ROWS:  # whole rows reckon their own, from the loads
        sums.noise[part, tier] += total(noise)
    return end - begin


@inner_kernel
def drift_on(sums: Sums, rules: Rules) -> None:
    """Let the ledger grow, now that the densities have."""
    for tier in range(1, len(sums.tiers)):
        book = sums.tiers[tier]
        book.scale *= rules.drift
        noise = 0.0
        for part in range(sums.plan.parts):
            noise += sums.noise[part, tier]
        most = _MOST_NOISE * sums.plan.aim / (book.scale * book.reach)
        if not (book.scale < _MOST_SCALE and noise <= most * most):
            clear(sums, tier)


@minor_kernel
def strike_out(sums: Sums, s: int) -> None:
    """Make sure that no tier counts the phenotype in slot s, which is about to go or to move."""
    for tier in range(1, len(sums.tiers)):
        if sums.ledger[tier, s]:
            clear(sums, tier)


@minor_kernel
def clear(sums: Sums, tier: int) -> None:
    book, room = sums.tiers[tier], len(sums.weights)
    book.scale = 1.0
    for part in range(sums.plan.parts):
        sums.noise[part, tier] = 0.0
    for s in range(0, room, LANES):
        store(sums.ledger, tier * room + s, 0)
    for term in range(book.start, book.stop, LANES):
        store(sums.moments, term, 0)


@inner_kernel
def note_size(
    phenotypes: Phenotypes, sums: Sums, rules: Rules, tier: int, point: int, size: float
) -> None:
    sums.sizes[tier, point] = size
    if point < len(sums.weights):
        reach = size / working_capacity(phenotypes, sums, rules, point)
        sums.tiers[tier].reach = max(sums.tiers[tier].reach, reach)


@inner_kernel
def working_capacity(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> float:
    """K / k0, by which a sum's error is divided. It has a floor, as outliers are summed exactly."""
    return max(1 / (phenotypes.inverse_capacity[s] * rules.k0), sums.plan.least_capacity)
