"""The exact sum in float64: from a stored matrix, or afresh if that would not fit or last."""

from dataclasses import dataclass
from typing import Any

from evodiv.compiled.jit import addressed, inner_kernel
from evodiv.compiled.lanes import LANES, dot, load, padded, spread, store
from evodiv.evolution.biology.niche import EXERTED, FELT, kernel_values
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import MEMORY, Bid, Need, Store, Sums, enter_all, sums_with
from evodiv.model import Floats, State


@dataclass(frozen=True)
class Matrix(Store):
    alpha: Floats  # by (source, target); or four rows to fill in passing; or none


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    stored = 0.14 * need.count**2 + need.mutants * 12 * need.count
    cost = stored if 8 * need.room**2 <= MEMORY else 4.0 * need.count**2
    return Bid(cost, lambda: restore(need.phenotypes, need.plan, need.rules, {}))


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    room = len(phenotypes.density) * (8 * len(phenotypes.density) ** 2 <= MEMORY)
    # Under a flood of mutants, the upkeep costs more than the matrix saves. The sum is the same.
    flooded = room > 2000 and 10 * phenotypes.tally["headroom"] > phenotypes.tally["count"]
    matrix = Matrix(aligned_zeros((4 if flooded else room, room)))
    sums = sums_with(matrix, (sum_part, enter, move), phenotypes, plan, rules, fast=False)
    enter_all(phenotypes, sums, rules)
    return sums


@inner_kernel
def exact_load(phenotypes: Phenotypes, rules: Rules, s: int) -> float:
    """The load of phenotype s, from nothing but the traits and densities."""
    tally, traits, alpha = phenotypes.tally, phenotypes.traits, phenotypes.scratch
    kernel_values(tally, rules, traits[:, s], traits, tally.count, FELT, alpha)
    return dot(alpha, phenotypes.density, padded(tally.count)) * phenotypes.inverse_capacity[s]


@addressed
def sum_part(phenotypes: Phenotypes, sums: Sums, matrix: Matrix, rules: Rules, part: int) -> None:
    """Add up the sources' rows, four at a time."""
    alpha, density, out = matrix.alpha, phenotypes.density, phenotypes.load
    slots, room = padded(phenotypes.tally.count), alpha.shape[1]
    if not room:
        for s in range(phenotypes.tally.count):
            out[s] = exact_load(phenotypes, rules, s)
        return
    for s in range(slots):
        out[s] = 0.0
    tally, traits, stored = phenotypes.tally, phenotypes.traits, len(alpha) == room
    for p in range(0, tally.count, 4):
        for row in range(0 if stored else min(4, tally.count - p)):
            kernel_values(
                tally, rules, traits[:, p + row], traits, tally.count, EXERTED, alpha[row]
            )
        a, b = spread(density[p]), spread(density[p + 1])
        c, d = spread(density[p + 2]), spread(density[p + 3])
        for s in range(0, slots, LANES):
            at = p * room * stored + s
            lanes = load(out, s) + a * load(alpha, at) + b * load(alpha, at + room)
            lanes = lanes + c * load(alpha, at + 2 * room) + d * load(alpha, at + 3 * room)
            store(out, s, lanes)
    for s in range(slots):
        out[s] *= phenotypes.inverse_capacity[s]


@addressed
def enter(
    phenotypes: Phenotypes, sums: Sums, matrix: Matrix, rules: Rules, s: int, stop: int
) -> None:
    if len(matrix.alpha) < len(phenotypes.density):
        return
    tally, traits, felt = phenotypes.tally, phenotypes.traits, phenotypes.scratch
    kernel_values(tally, rules, traits[:, s], traits, stop, FELT, felt)
    for p in range(stop):
        matrix.alpha[p, s] = felt[p]
    kernel_values(tally, rules, traits[:, s], traits, stop, EXERTED, matrix.alpha[s])


@addressed
def move(
    phenotypes: Phenotypes, sums: Sums, matrix: Matrix, rules: Rules, last: int, s: int
) -> None:
    if len(matrix.alpha) < len(phenotypes.density):
        return
    for p in range(last + 1):
        matrix.alpha[s, p] = matrix.alpha[last, p]
    for p in range(last + 1):
        matrix.alpha[p, s] = matrix.alpha[p, last]
