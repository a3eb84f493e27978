"""The low-rank sum, F F' N, for the factor F that `cholesky` finds and extends.

It leaves out no source and no target. A column is used twice while it is in the nearest cache, and
at such ranks that costs less than finding out who could be spared.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from evodiv.compiled.jit import addressed, inner_kernel, minor_kernel
from evodiv.compiled.lanes import (
    LANES,
    doubles,
    higher,
    load,
    read,
    singles,
    store,
    totals,
    write,
)
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros, source_side
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import expansion
from evodiv.evolution.competition.cholesky import Factor, add_pivot, factorise, project
from evodiv.evolution.competition.sums import (
    ENTER,
    FACTOR,
    FIRST_OWN,
    GATHER,
    MEMORY,
    MOVE,
    SCATTER,
    SLICE,
    Bid,
    Need,
    Sums,
    cut_up,
    order,
    slots_of,
    sums_with,
)
from evodiv.evolution.models.summations import METHODS
from evodiv.model import State

_FACTORISE = FIRST_OWN
_MAX_RANK = 1500  # a mutant's row costs the square of it
_BLOCK = 4  # columns that are handled together


def bid(need: Need, rivals: list[Bid]) -> Generator[None, None, Bid | None]:
    """Its cost is known only once the factor is, so it goes no further than its rivals allow."""
    old, count, points = need.old_plan, need.count, need.phenotypes.points.shape[1]
    if need.rules.points and not need.forced:
        return None
    # A factor seldom needs under a third as many columns as a series, and finding out is slow.
    least = min((rival.cost for rival in rivals), default=math.inf)
    if any(rival.terms and _cost(need, rival.terms / 3) > least for rival in rivals):
        return None
    ranks = np.arange(1, min(count * points // need.room, MEMORY // 40 // points, _MAX_RANK) + 1)
    most = int((_cost(need, ranks) <= least).sum())
    guess, creep = most // 4 + 16, 1e-3
    if old["method"] == METHODS["low-rank"]:
        guess = int(1.2 * old["rank"]) + 16
        creep = (old["rank"] - old["built_rank"] + 1) / max(need.plan["built"] - old["built"], 1)
    if not most or (arrays := (yield from _factor(need, most, guess))) is None:
        return None
    rank = int(need.plan["rank"])

    def build() -> Sums:
        # Late columns are less apt than those of a new factor. With the rank creeping up at this
        # rate, their cost and that of factorising again balance here.
        plan = need.plan
        plan["rank"] = plan["built_rank"] = rank
        plan["max_rank"] = (rank + int(min(rank * math.sqrt(2 * creep), rank / 2)) + 6) & -4
        cut_up(plan, _cost(need, rank), 8)
        plan["rounds"] = 1
        return restore(need.phenotypes, plan, need.rules, arrays)

    return Bid(_cost(need, rank), build, rank)


def _cost(need: Need, rank: Any) -> Any:
    size, sides = rank * need.count, 1 + need.rules.asymmetric
    fetching = np.interp(size * sides, [1e5, 2e5, 1e6, 1e7], [0.065, 0.1, 0.14, 0.25])
    upkeep = sides * (15 * rank + 0.15 * rank**2 + 0.02 * size)  # the last for new pivots
    return 80 + fetching * size + need.count + need.mutants * upkeep


def _factor(need: Need, most: int, guess: int) -> Generator[None, None, State | None]:
    """The factor's arrays, unless it needs a rank above `most` or the kernel has no such form."""
    phenotypes, plan, arrays = need.phenotypes, need.plan, dict[str, Any]()
    plan["built_rank"] = 0
    while True:
        plan["max_rank"] = min(guess, most)
        sums, worst = restore(phenotypes, plan, need.rules, arrays), 2.0
        while 1 < worst < math.inf and plan["rank"] < plan["max_rank"]:
            pivots = 1 + SLICE // (need.count * (20 + 0.4 * plan["max_rank"]))
            stop = min(plan["rank"] + pivots, plan["max_rank"])
            order(phenotypes, sums, need.rules, _FACTORISE, stop, 0)
            worst = phenotypes.scratch[0]
            if plan["rank"] == stop < plan["max_rank"]:
                yield
        arrays = sums.store.saved(sums, need.count)
        if worst <= 1:
            return arrays
        # Residuals fall about exponentially with rank. Give up early if that is far too slow.
        fallen = math.log(worst * plan["aim"]) / math.log(plan["aim"])
        hopeless = need.count > max(most, 500) and fallen < plan["rank"] / most - 0.2
        if hopeless or worst == math.inf or plan["rank"] >= most:
            return None
        guess = int(1.5 * guess)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    dimensions, points = phenotypes.points.shape
    columns = int(plan["max_rank"])
    width, blocks = LANES * (columns // LANES + 2), -(-columns // _BLOCK) * bool(plan["built_rank"])
    f = Factor(
        aligned_zeros((points, width)),
        aligned_zeros((dimensions, width)),
        aligned_zeros((width, width)),
        aligned_zeros((blocks, _BLOCK * points), np.float32),
        aligned_zeros((plan["parts"], len(phenotypes.density)), np.float32),
    )
    sums = sums_with(f, perform, phenotypes, plan, rules, [0, 0], 4.0 * width, FACTOR)
    for name, array in f.saved(sums, phenotypes.tally["count"]).items():
        known = state.get(name, np.zeros((0,) * array.ndim))
        array[tuple(map(slice, known.shape))] = known
    return sums


@addressed
def perform(
    phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, operation: int, a: int, b: int
) -> None:
    if operation == GATHER:
        _add_columns(phenotypes, sums, f, a)
    elif operation == SCATTER:
        first, stop = slots_of(phenotypes, sums, a)
        for s in range(first, stop, LANES):
            felt = load(f.felt, s)
            for at in range(s + f.felt.shape[1], f.felt.size, f.felt.shape[1]):
                felt += load(f.felt, at)
            per_capacity = load(phenotypes.inverse_capacity, s) * rules.k0
            store(phenotypes.load, s, doubles(higher(felt, 0)) * per_capacity)
    elif operation == _FACTORISE:
        factorise(phenotypes, sums, f, rules, a)
    else:
        for s in range(b, b + 1) if operation == MOVE else range(a, b):
            _enter(phenotypes, sums, f, rules, operation, s, a)


@inner_kernel
def _add_columns(phenotypes: Phenotypes, sums: Sums, f: Factor, part: int) -> None:
    """A part's share of the blocks. Small ones come first, to lose least in rounding.

    One loop projects the weights on a block while it adds in the one before, which is in cache.
    """
    columns, count, plan, felt = f.columns, phenotypes.tally.count, sums.plan, f.felt
    out, length, side = part * felt.shape[1], columns.shape[1], _BLOCK * source_side(phenotypes)
    for s in range(0, count, LANES):
        store(felt, out + s, 0)
    moments, behind, run = (0.0, 0.0, 0.0, 0.0), 0, LANES * plan.run_length
    for block in range((plan.rank - 1) // _BLOCK - part, -1, -plan.parts):
        ahead, w, x, y, z = block * length + side, 0.0, 0.0, 0.0, 0.0
        for start in range(0, count, run):
            a = b = c = d = singles(0)
            for s in range(start, min(start + run, count), LANES):
                weight, at = load(sums.weights, s), ahead + _BLOCK * s
                a, b = a + weight * load(columns, at), b + weight * load(columns, at + LANES)
                c += weight * load(columns, at + 2 * LANES)
                d += weight * load(columns, at + 3 * LANES)
                _add_mix(f, out + s, behind + _BLOCK * s, moments)
            four = totals(a, b, c, d)
            w, x, y, z = w + four[0], x + four[1], y + four[2], z + four[3]
        moments, behind = (w, x, y, z), block * length
    for s in range(0, count, LANES):
        _add_mix(f, out + s, behind + _BLOCK * s, moments)


@inner_kernel
def _add_mix(f: Factor, out: int, at: int, moments: Any) -> None:
    columns, (a, b, c, d) = f.columns, moments
    lanes = load(f.felt, out) + d * load(columns, at + 3 * LANES)
    lanes = lanes + c * load(columns, at + 2 * LANES) + b * load(columns, at + LANES)
    store(f.felt, out, lanes + a * load(columns, at))


@minor_kernel
def _enter(
    phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, operation: int, s: int, last: int
) -> None:
    """Bring slot s into F, or let the plan expire if F can take no more."""
    plan, width, room = sums.plan, f.rows.shape[1], len(sums.weights)
    for side in range(0, len(f.rows), room):
        point = side + s
        if operation == MOVE:
            for k in range(0, width, LANES):
                store(f.rows, point * width + k, load(f.rows, (side + last) * width + k))
            sums.residuals[point] = sums.residuals[side + last]
        elif operation == ENTER:
            project(phenotypes, sums, f, rules, point)
            over = expansion.excess(phenotypes, sums, rules, point)
            if over > 1 and plan.rank < plan.max_rank:
                _extend(phenotypes, sums, f, rules, point)
            elif abs(over) > 1:
                plan.expires = 0
        for k in range(plan.rank):
            _round(f, point, k)


@minor_kernel
def _extend(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, point: int) -> None:
    add_pivot(phenotypes, sums, f, rules, point)
    for side in range(0, len(f.rows), len(sums.weights)):
        for p in range(side, side + phenotypes.tally.count):
            _round(f, p, sums.plan.rank - 1)


@inner_kernel
def _round(f: Factor, point: int, k: int) -> None:
    """Copy an entry of F to where the sum reads it."""
    lane, within = point & (LANES - 1), k & (_BLOCK - 1)
    at = (k - within) * len(f.rows) + _BLOCK * (point - lane) + LANES * within + lane
    write(f.columns, at, expansion.single(read(f.rows, point * f.rows.shape[1] + k)))
