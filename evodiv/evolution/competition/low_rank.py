"""The low-rank sum. A smooth kernel's matrix is close to F F', for an F of few columns.

F comes from pivoted Cholesky factorisation. A phenotype's residual is the part of alpha(x, x) that
F misses, and no entry's error exceeds the geometric mean of its two residuals. A phenotype whose
residual is too large becomes a pivot, which adds a column. Pivots stay when their phenotypes die.
"""

import math
from typing import Any

import numpy as np

from evodiv._jit import inner_kernel, lean_kernel
from evodiv.evolution.competition.exact import dot
from evodiv.evolution.competition.sums import Singles, Sums
from evodiv.evolution.lanes import LANES, load, padded, spread, store, total
from evodiv.evolution.niche import FELT, kernel_values
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Rules

BLOCK = 4  # columns of F handled together
_TILE = BLOCK * LANES


@inner_kernel
def _put(factor: Singles, s: int, k: int, value: float) -> None:
    """Set F[s, k]. A row of `factor` is a block of columns, in the order that the sum reads it."""
    factor[k // BLOCK, s // LANES * _TILE + k % BLOCK * LANES + s % LANES] = single(value)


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


@inner_kernel
def single(value: float) -> float:
    """Tiny entries become 0, so that no product in the sum is subnormal."""
    return value if abs(value) > 1e-12 else 0.0


@inner_kernel
def excess(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> float:
    """A residual as a multiple of the limit. Errors are divided by K, so a low K tightens it."""
    capacity = 1 / (phenotypes.inverse_capacity[s] * rules.k0)
    return sums.residuals[s] / (sums.plan.limit * max(capacity, sums.plan.least_capacity))


@inner_kernel
def project(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> None:
    """Find the row of F and the residual of phenotype s, by forward substitution."""
    tally, rank, row = phenotypes.tally, sums.plan.rank, sums.rows[s]
    x, left = phenotypes.traits[:, s], sums.triangle[-1]
    residual = 1.0
    if rules.user_kernel:
        for k in range(len(x)):
            sums.pivots[k, rank] = x[k]  # the slot after the last pivot is spare
        kernel_values(tally, rules, x, sums.pivots, rank + 1, FELT, left)
        residual = left[rank]
    else:
        kernel_values(tally, rules, x, sums.pivots, rank, FELT, left)
    for k in range(rank):
        column = sums.triangle[k]
        row[k] = left[k] * column[k]  # the diagonal is stored inverted
        step = spread(-row[k])
        for j in range((k + 1) & -LANES, rank, LANES):
            store(left, j, load(left, j) + step * load(column, j))
    for k in range(rank):
        _put(sums.factor, s, k, row[k])
    for k in range(rank, sums.plan.max_rank):
        row[k] = 0.0
    sums.residuals[s] = residual - dot(row, row, padded(rank))


@inner_kernel
def add_pivot(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> None:
    """Give F the column that makes it exact for phenotype s."""
    tally, traits, alpha = phenotypes.tally, phenotypes.traits, phenotypes.scratch
    rank, rows = sums.plan.rank, sums.rows
    scale = 1 / math.sqrt(sums.residuals[s])
    kernel_values(tally, rules, traits[:, s], traits, tally.count, FELT, alpha)
    for p in range(tally.count):
        alpha[p] = (alpha[p] - dot(rows[p], rows[s], padded(rank))) * scale
    for p in range(tally.count):
        rows[p, rank] = alpha[p]
        _put(sums.factor, p, rank, alpha[p])
        sums.residuals[p] -= alpha[p] * alpha[p]
    for k in range(rank):
        sums.triangle[k, rank] = rows[s, k]
    sums.triangle[rank, rank] = scale
    for k in range(len(traits)):
        sums.pivots[k, rank] = traits[k, s]
    sums.plan.rank += 1


@inner_kernel
def enter_factor(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> None:
    """Bring phenotype s into F, or let the plan expire if F can take no more."""
    project(phenotypes, sums, rules, s)
    over = excess(phenotypes, sums, rules, s)
    if over > 1 and sums.plan.rank < sums.plan.max_rank:
        add_pivot(phenotypes, sums, rules, s)
    elif abs(over) > 1:
        sums.plan.expires = 0


@inner_kernel
def move_in_factor(sums: Sums, last: int, s: int) -> None:
    for k in range(sums.plan.rank):
        sums.rows[s, k] = sums.rows[last, k]
        _put(sums.factor, s, k, sums.rows[last, k])
    sums.residuals[s] = sums.residuals[last]


@lean_kernel
def factorise(phenotypes: Phenotypes, sums: Sums, rules: Rules, up_to_rank: int) -> float:
    """Pivot on the worst phenotype until none is in excess. Returns the worst excess left.

    It is infinite if a residual turns negative, as the kernel is then not positive definite.
    """
    if sums.plan.rank == 0:
        for s in range(phenotypes.tally.count):
            project(phenotypes, sums, rules, s)
    while True:
        worst, largest = 0, 0.0
        for s in range(phenotypes.tally.count):
            over = excess(phenotypes, sums, rules, s)
            if over < -1:
                return math.inf
            if over > largest:
                worst, largest = s, over
        if largest <= 1 or sums.plan.rank >= up_to_rank:
            return largest
        add_pivot(phenotypes, sums, rules, worst)


@lean_kernel
def round_factor(sums: Sums, count: int) -> None:
    """Fill `factor` from `rows`."""
    for s in range(count):
        for k in range(sums.plan.rank):
            _put(sums.factor, s, k, sums.rows[s, k])
