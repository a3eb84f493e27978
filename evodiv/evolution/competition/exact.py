"""The exact sum in float64, from a matrix of as many sources as are worth storing.

The others' kernel values are computed in passing, to the same bits.
"""

from dataclasses import dataclass
from typing import Any

from evodiv.compiled.jit import addressed, inner_kernel, minor_kernel
from evodiv.compiled.lanes import LANES, doubles, load, padded, read, store
from evodiv.evolution.biology.niche import kernel_values
from evodiv.evolution.biology.phenotypes import EXERTED, FELT, Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import (
    EXACT,
    FILL,
    GATHER,
    MEMORY,
    MOVE,
    SCATTER,
    Bid,
    Need,
    Store,
    Sums,
    cut_up,
    slots_of,
    sums_with,
)
from evodiv.model import Floats, State

_ROWS = 4  # sources that are added together


@dataclass(frozen=True)
class Matrix(Store):
    alpha: Floats  # by (source, target), and then some rows for each part to fill in passing


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    count, each = need.count, cost_of_value(need.phenotypes, need.rules)
    afresh, stored = each * count**2, min(need.room, int(MEMORY / 8 / need.room)) & -LANES
    stored *= need.rules.stored
    share, fetching = min(stored / count, 1), 0.13 if count < 1000 else 0.5
    cost = share * count * (fetching * count + need.mutants * (2 * each + 8)) + (1 - share) * afresh

    def build() -> Sums:
        need.plan["stored"] = stored if cost < afresh else 0  # as under a flood of mutants
        cut_up(need.plan, min(cost, afresh))
        return restore(need.phenotypes, need.plan, need.rules, {})

    return Bid(min(cost, afresh), build)


def cost_of_value(phenotypes: Phenotypes, rules: Rules) -> float:
    d = len(phenotypes.traits)
    return 8 + 2 * d if rules.user_kernel else 1 + 0.12 * d * (1 + d * rules.asymmetric)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    room = len(phenotypes.density)
    matrix = Matrix(aligned_zeros((plan["stored"] + _ROWS * plan["parts"], room)))
    cost = (3 + cost_of_value(phenotypes, rules)) * room * bool(plan["stored"])
    return sums_with(matrix, perform, phenotypes, plan, rules, [0, room], cost, EXACT)


@addressed
def perform(
    phenotypes: Phenotypes, sums: Sums, matrix: Matrix, rules: Rules, operation: int, a: int, b: int
) -> None:
    if operation == GATHER:
        _gather(phenotypes, sums, matrix, rules, a)
    elif operation == SCATTER:
        first, stop = slots_of(phenotypes, sums, a)
        for s in range(first, stop, LANES):
            felt = doubles(0)
            for part in range(sums.plan.parts):
                felt += load(sums.fresh, part * len(sums.weights) + s)
            store(phenotypes.load, s, felt * load(phenotypes.inverse_capacity, s))
    else:
        tally, traits, stored = phenotypes.tally, phenotypes.traits, sums.plan.stored
        for s in range(b, b + 1) if operation == MOVE else range(a, b):
            if s < stored:
                _fill_row(phenotypes, matrix, rules, s, s)
            if operation != FILL and stored:
                span, felt = (0, min(tally.count, stored)), phenotypes.scratch
                kernel_values(tally, rules, traits, s, traits, span, FELT, felt.ctypes.data)
                for p in range(span[1]):
                    matrix.alpha[p, s] = felt[p]


@minor_kernel
def _fill_row(phenotypes: Phenotypes, matrix: Matrix, rules: Rules, source: int, row: int) -> None:
    tally, traits = phenotypes.tally, phenotypes.traits
    out = matrix.alpha.ctypes.data + 8 * row * matrix.alpha.shape[1]
    kernel_values(tally, rules, traits, source, traits, (0, tally.count), EXERTED, out)


@inner_kernel
def _gather(phenotypes: Phenotypes, sums: Sums, matrix: Matrix, rules: Rules, part: int) -> None:
    """Add up the rows of a part's sources. The pieces take turns, to share those not stored."""
    alpha, density, plan, count = (
        matrix.alpha,
        phenotypes.density,
        sums.plan,
        phenotypes.tally.count,
    )
    room, piece = len(density), sums.progress.round * plan.parts + part
    out, spare = part * room, plan.stored + _ROWS * part
    for s in range(0, 0 if sums.progress.round else padded(count), LANES):
        store(sums.fresh, out + s, 0)
    for p in range(_ROWS * piece, count, _ROWS * plan.rounds * plan.parts):
        for row in range(0 if p < plan.stored else min(_ROWS, count - p)):
            _fill_row(phenotypes, matrix, rules, p + row, spare + row)
        a, b, c, d = (
            read(density, p),
            read(density, p + 1),
            read(density, p + 2),
            read(density, p + 3),
        )
        for s in range(0, count, LANES):
            at = (p if p < plan.stored else spare) * room + s
            felt = load(sums.fresh, out + s) + a * load(alpha, at) + b * load(alpha, at + room)
            felt = felt + c * load(alpha, at + 2 * room) + d * load(alpha, at + 3 * room)
            store(sums.fresh, out + s, felt)
