"""The compact sum, for communities of high rank, where fetching the matrix is the whole cost.

Each pair is stored once, as sqrt(alpha) in 16 bits: an eighth of a full matrix of float64. The root
keeps weak interactions precise. Rounding then matters only for the few dense phenotypes, and for
those a row of 8-bit remainders puts it right.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.jit import addressed, inlined, inner_kernel
from evodiv.compiled.lanes import LANES, load, padded, prefetch, spread, store, total
from evodiv.evolution.biology.niche import FELT, kernel_values
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import (
    ENTER,
    MEMORY,
    Bid,
    Need,
    Singles,
    Store,
    Sums,
    enter_all,
    operate,
    parts_for,
    sums_with,
)
from evodiv.model import Integers, State

FULL_SCALE = 65535.0  # the root that stands for alpha = 1
SQUARE_SCALE = FULL_SCALE**2
_REMAINDER_UNIT = FULL_SCALE / 127  # of squared roots; rounding loses at most FULL_SCALE
_LOOKAHEAD = 2048  # roots between the tile being fetched and the one in use
_BAND = 4  # rows in a tile of LANES columns


@dataclass(frozen=True)
class Pairs(Store):
    roots: NDArray[np.uint16]  # sqrt(alpha) for each pair, in tiles
    remainders: NDArray[np.int8]  # what rounding them lost, by (source, target)


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    count, plan, rules = need.count, need.plan, need.rules
    if rules.user_kernel or rules.asymmetric or need.room**2 > MEMORY:
        return None

    def build() -> Sums:
        # Rounding errors add at random, so they grow as the root of the densest rough source.
        plan["limit"] = 0.004 * (rules.tolerance / 2e-6) ** 2 / 2.0 ** plan["strictness"]
        plan["parts"] = parts_for(count**2 // 8)
        return restore(need.phenotypes, plan, rules, {})

    return Bid(30 + 0.07 * count**2 + 3 * count + need.mutants * 30 * count, build, terms=0)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    room = len(phenotypes.density)
    kept = room if 2 * room**2 <= MEMORY else 0
    roots = aligned_zeros((band_start(room // _BAND),), np.uint16)
    pairs, kernels = Pairs(roots, aligned_zeros((kept, kept), np.int8)), (sum_part, enter, move)
    sums = sums_with(pairs, kernels, phenotypes, plan, rules, own=1.0, scale=SQUARE_SCALE)
    enter_all(phenotypes, sums, rules)
    return sums


@inlined
def band_start(band: int) -> int:
    """Where a band of rows begins. Each holds the tiles from the first column to the diagonal."""
    return _BAND * LANES * (band + (band - 1) * (band - 1) // 4)


@inlined
def _place(row: int, column: int) -> int:
    tile = band_start(row // _BAND) + column // LANES * _BAND * LANES
    return tile + row % _BAND * LANES + column % LANES


@inlined
def _root(alpha: float) -> float:
    return np.rint(math.sqrt(alpha) * FULL_SCALE)


@inlined
def _remainder(alpha: float) -> float:
    return (alpha * SQUARE_SCALE - _root(alpha) * _root(alpha)) / _REMAINDER_UNIT


@inner_kernel
def sum_bands(
    roots: NDArray[np.uint16], weights: Singles, first: int, stop: int, out: Singles
) -> None:
    """Add what the pairs in some bands do to each other, in units of 1 / SQUARE_SCALE."""
    for band in range(first, stop):
        s, at = band * _BAND, band_start(band)
        weight_a, weight_b = spread(weights[s]), spread(weights[s + 1])
        weight_c, weight_d = spread(weights[s + 2]), spread(weights[s + 3])
        felt_a = felt_b = felt_c = felt_d = spread(np.float32(0))
        for p in range(0, s + _BAND, LANES):
            prefetch(roots, at + _LOOKAHEAD)
            a, b = load(roots, at), load(roots, at + LANES)
            c, d = load(roots, at + 2 * LANES), load(roots, at + 3 * LANES)
            a, b, c, d, weight = a * a, b * b, c * c, d * d, load(weights, p)
            felt_a, felt_b = felt_a + a * weight, felt_b + b * weight
            felt_c, felt_d = felt_c + c * weight, felt_d + d * weight
            store(
                out, p, load(out, p) + (a * weight_a + b * weight_b + c * weight_c + d * weight_d)
            )
            at += _BAND * LANES
        out[s] += total(felt_a)
        out[s + 1] += total(felt_b)
        out[s + 2] += total(felt_c)
        out[s + 3] += total(felt_d)


@addressed
def sum_part(phenotypes: Phenotypes, sums: Sums, pairs: Pairs, rules: Rules, part: int) -> None:
    """One part's share: corrections for its dense sources, then bands of equal area."""
    count, parts, out = phenotypes.tally.count, sums.plan.parts, sums.partial[part]
    for s in range(padded(count)):
        out[s] = 0
    dense, found = sums.workspace[part].view(np.int64), 0
    for p in range(count * part // parts, count * (part + 1) // parts):
        if phenotypes.density[p] * phenotypes.inverse_capacity[p] <= sums.plan.limit:
            continue
        if len(pairs.remainders):
            dense[found], found = p, found + 1
        else:
            _recompute_remainders(phenotypes, sums, rules, p, part)
    for spare in range(found, found + 8):
        dense[spare] = len(out) - 1  # a slot that is always empty, to round off the last four
    _add_remainders(pairs.remainders, sums.weights, dense, found, padded(count), out)
    bands = (count + _BAND - 1) // _BAND
    first, stop = bands * math.sqrt(part / parts), bands * math.sqrt((part + 1) / parts)
    sum_bands(pairs.roots, sums.weights, int(first), int(stop), out)


@inner_kernel
def _add_remainders(
    remainders: NDArray[np.int8],
    weights: Singles,
    dense: Integers,
    found: int,
    slots: int,
    out: Singles,
) -> None:
    """Add the rows of the `dense` sources four at a time, while fetching the next four."""
    room, unit = remainders.shape[1], spread(np.float32(_REMAINDER_UNIT))
    for i in range(0, found, 4):
        a, b, c, d = dense[i] * room, dense[i + 1] * room, dense[i + 2] * room, dense[i + 3] * room
        weight_a, weight_b = spread(weights[dense[i]]), spread(weights[dense[i + 1]])
        weight_c, weight_d = spread(weights[dense[i + 2]]), spread(weights[dense[i + 3]])
        for s in range(0, slots, LANES):
            prefetch(remainders, dense[i + 4 + s // 16 % 4] * room + s)
            lanes = weight_a * load(remainders, a + s) + weight_b * load(remainders, b + s)
            lanes = lanes + weight_c * load(remainders, c + s) + weight_d * load(remainders, d + s)
            store(out, s, load(out, s) + unit * lanes)


@inner_kernel
def _recompute_remainders(
    phenotypes: Phenotypes, sums: Sums, rules: Rules, p: int, part: int
) -> None:
    """Add the row of source p in a community too large to store the remainders."""
    tally, traits = phenotypes.tally, phenotypes.traits
    alpha, out, weight = sums.workspace[part], sums.partial[part], sums.weights[p] * _REMAINDER_UNIT
    kernel_values(tally, rules, traits[:, p], traits, tally.count, FELT, alpha)
    for s in range(padded(tally.count)):
        out[s] += weight * _remainder(alpha[s])


@addressed
def enter(
    phenotypes: Phenotypes, sums: Sums, pairs: Pairs, rules: Rules, s: int, stop: int
) -> None:
    """Store the pairs of phenotype s with those before `stop`. The diagonal is left at 0."""
    traits, alpha = phenotypes.traits, phenotypes.scratch
    kernel_values(phenotypes.tally, rules, traits[:, s], traits, stop, FELT, alpha)
    if len(pairs.remainders):
        row = pairs.remainders[s]
        for p in range(stop):
            row[p] = np.int32(np.rint(_remainder(alpha[p])))
        for p in range(stop):
            pairs.remainders[p, s] = row[p]
    for p in range(stop):
        alpha[p] = _root(alpha[p])
    for p in range(s):
        pairs.roots[_place(s, p)] = np.int32(alpha[p])
    for p in range(s + 1, stop):
        pairs.roots[_place(p, s)] = np.int32(alpha[p])


@addressed
def move(phenotypes: Phenotypes, sums: Sums, pairs: Pairs, rules: Rules, last: int, s: int) -> None:
    operate(phenotypes, sums, rules, ENTER, (s, last))
