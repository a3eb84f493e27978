"""The low-rank sum, F F' N, for the factor F that `cholesky` finds and extends."""

import math
from typing import Any

import numpy as np

from evodiv.compiled.jit import addressed, inner_kernel
from evodiv.compiled.lanes import LANES, load, padded, spread, store, total
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.cholesky import (
    BLOCK,
    Factor,
    add_pivot,
    factorise,
    project,
    put,
    round_factor,
)
from evodiv.evolution.competition.sums import (
    MEMORY,
    Bid,
    Need,
    Singles,
    Sums,
    excess,
    parts_for,
    sums_with,
)
from evodiv.evolution.models.summations import METHODS
from evodiv.model import State

_MAX_RANK = 1500  # to try for more takes minutes, and the compact sum is seldom much slower


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    """Its cost is known only once the factor is, so it goes no further than its rivals allow."""
    old, count = need.old_plan, need.count
    if need.rules.points and not need.forced:
        return None
    # A factor seldom needs under a third as many columns as a series, and finding out is slow.
    if need.rules.asymmetric or any(r.terms and _cost(need, r.terms / 3) > r.cost for r in rivals):
        return None
    ranks = np.arange(1, min(count, int(MEMORY / 40 / need.room)) + 1)
    most = int((_cost(need, ranks) <= min(rival.cost for rival in rivals)).sum())
    most = min(most, _MAX_RANK) if any(rival.terms == 0 for rival in rivals) else most
    guess, creep = most // 4 + 16, 1e-3
    if old["method"] == METHODS["low-rank"]:
        guess = int(1.2 * old["rank"]) + 16
        creep = (old["rank"] - old["built_rank"] + 1) / max(need.plan["built"] - old["built"], 1)
    if not most or (arrays := _factor(need, most, guess)) is None:
        return None
    rank = int(need.plan["rank"])

    def build() -> Sums:
        # Spare columns slow every sum, and too few bring the next factorisation closer. With the
        # rank creeping up at this rate, the two costs balance here.
        plan = need.plan
        plan["rank"] = plan["built_rank"] = rank
        plan["max_rank"] = (rank + int(min(rank * math.sqrt(2 * creep), rank / 2)) + 6) & -4
        plan["parts"] = parts_for(rank * count)
        return restore(need.phenotypes, plan, need.rules, arrays)

    return Bid(_cost(need, rank), build, rank)


def _cost(need: Need, rank: Any) -> Any:
    size = rank * need.count
    fetching = np.interp(size, [1e5, 4e5, 2e6, 8e6], [0.065, 0.11, 0.12, 0.28])
    upkeep = 15 * rank + 0.25 * rank**2 + 0.05 * rank * need.count  # the last for new pivots
    return 30 + fetching * rank * need.count + need.count + need.mutants * upkeep


def _factor(need: Need, most: int, guess: int) -> State | None:
    """The factor's arrays, unless it needs a rank above `most` or the kernel has no such form."""
    phenotypes, plan, arrays = need.phenotypes, need.plan, dict[str, Any]()
    while True:
        plan["max_rank"] = min(guess, most)
        sums = restore(phenotypes, plan, need.rules, arrays)
        worst = factorise(phenotypes, sums, sums.store, need.rules, plan["max_rank"])
        arrays = sums.store.saved(sums, need.count)
        if worst <= 1:
            return arrays
        # Residuals fall about exponentially with rank. Give up early if that is far too slow.
        fallen = math.log(worst * plan["limit"]) / math.log(plan["limit"])
        hopeless = need.count > max(most, 500) and fallen < plan["rank"] / most - 0.2
        if hopeless or worst == math.inf or plan["rank"] >= most:
            return None
        guess = int(1.5 * guess)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    dimensions, room = phenotypes.traits.shape
    width = 8 * ((int(plan["max_rank"]) + 23) // 8 | 1)
    f = Factor(
        aligned_zeros((width // BLOCK, BLOCK * room), np.float32),
        *(aligned_zeros((rows, width)) for rows in (room, dimensions, width)),
    )
    sums, count = (
        sums_with(f, (sum_part, enter, move), phenotypes, plan, rules, residuals=True),
        phenotypes.tally["count"],
    )
    for name, array in f.saved(sums, count).items():
        array[...] = state.get(name, 0)
    round_factor(sums, f, count)
    return sums


@addressed
def sum_part(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, part: int) -> None:
    blocks, parts = -(-sums.plan.rank // BLOCK), sums.plan.parts
    first, stop = blocks * part // parts, blocks * (part + 1) // parts
    slots = padded(phenotypes.tally.count)
    sum_columns(f.tiles, sums.weights, slots, first, stop, sums.partial[part])


@inner_kernel
def sum_columns(
    factor: Singles, weights: Singles, slots: int, first: int, stop: int, out: Singles
) -> None:
    """out = F F' weights, over the blocks of columns from `first` to `stop`.

    One loop projects the weights on a block while it adds in the block before, which is still in
    the nearest cache, so F is fetched once. Small columns come first, to lose least in rounding.
    """
    zero = spread(np.float32(0))
    for s in range(0, slots, LANES):
        store(out, s, zero)
    a = b = c = d = zero
    behind = factor[stop - 1]
    for block in range(stop - 1, first - 1, -1):
        ahead = factor[block]
        next_a = next_b = next_c = next_d = zero
        for s in range(0, slots, LANES):
            weight, at = load(weights, s), BLOCK * s
            next_a += weight * load(ahead, at)
            next_b += weight * load(ahead, at + LANES)
            next_c += weight * load(ahead, at + 2 * LANES)
            next_d += weight * load(ahead, at + 3 * LANES)
            store(out, s, _add_mix(load(out, s), behind, at, a, b, c, d))
        a, b = spread(total(next_a)), spread(total(next_b))
        c, d = spread(total(next_c)), spread(total(next_d))
        behind = ahead
    for s in range(0, slots, LANES):
        store(out, s, _add_mix(load(out, s), behind, BLOCK * s, a, b, c, d))


@inner_kernel
def _add_mix(lanes: Any, block: Singles, at: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    lanes = lanes + d * load(block, at + 3 * LANES) + c * load(block, at + 2 * LANES)
    return lanes + b * load(block, at + LANES) + a * load(block, at)


@addressed
def enter(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, s: int, stop: int) -> None:
    """Bring phenotype s into F, or let the plan expire if F can take no more."""
    project(phenotypes, sums, f, rules, s)
    over = excess(phenotypes, sums, rules, s)
    if over > 1 and sums.plan.rank < sums.plan.max_rank:
        add_pivot(phenotypes, sums, f, rules, s)
    elif abs(over) > 1:
        sums.plan.expires = 0


@addressed
def move(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, last: int, s: int) -> None:
    for k in range(sums.plan.rank):
        f.rows[s, k] = f.rows[last, k]
        put(f.tiles, s, k, f.rows[last, k])
    sums.residuals[s] = sums.residuals[last]
