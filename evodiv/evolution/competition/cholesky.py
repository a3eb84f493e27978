"""A smooth kernel's matrix is close to F F', for an F of few columns.

F comes from pivoted Cholesky factorisation. A phenotype's residual is the part of alpha(x, x) that
F misses, and no entry's error exceeds the geometric mean of its two residuals. A phenotype whose
residual is too large becomes a pivot, which adds a column. Pivots stay when their phenotypes die.
"""

import math
from dataclasses import dataclass

from evodiv.compiled.jit import inner_kernel, lean_kernel
from evodiv.compiled.lanes import LANES, dot, load, padded, spread, store
from evodiv.evolution.biology.niche import FELT, kernel_values
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import Singles, Store, Sums, excess, single
from evodiv.model import Floats, State

BLOCK = 4  # columns of F handled together
_TILE = BLOCK * LANES


@dataclass(frozen=True)
class Factor(Store):
    tiles: Singles  # F as the sum reads it
    rows: Floats  # F by (slot, rank), in full precision, to extend it
    pivots: Floats  # traits of the pivots, by (trait, rank)
    triangle: Floats  # the pivots' rows of F, transposed

    def saved(self, sums: Sums, count: int) -> State:
        rank = sums.plan["rank"]
        return {
            "factor_rows": self.rows[:count, :rank],
            "factor_pivots": self.pivots[:, :rank],
            "factor_triangle": self.triangle[:rank, :rank],
            "factor_residuals": sums.residuals[:count],
        }


@inner_kernel
def put(tiles: Singles, s: int, k: int, value: float) -> None:
    """Set F[s, k]. A row of `tiles` is a block of columns, in the order that the sum reads it."""
    tiles[k // BLOCK, s // LANES * _TILE + k % BLOCK * LANES + s % LANES] = single(value)


@inner_kernel
def project(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, s: int) -> None:
    """Find the row of F and the residual of phenotype s, by forward substitution."""
    tally, rank, row = phenotypes.tally, sums.plan.rank, f.rows[s]
    x, left = phenotypes.traits[:, s], f.triangle[-1]
    residual = 1.0
    if rules.user_kernel:
        for k in range(len(x)):
            f.pivots[k, rank] = x[k]  # the slot after the last pivot is spare
        kernel_values(tally, rules, x, f.pivots, rank + 1, FELT, left)
        residual = left[rank]
    else:
        kernel_values(tally, rules, x, f.pivots, rank, FELT, left)
    for k in range(rank):
        column = f.triangle[k]
        row[k] = left[k] * column[k]  # the diagonal is stored inverted
        step = spread(-row[k])
        for j in range((k + 1) & -LANES, rank, LANES):
            store(left, j, load(left, j) + step * load(column, j))
    for k in range(rank):
        put(f.tiles, s, k, row[k])
    for k in range(rank, sums.plan.max_rank):
        row[k] = 0.0
    sums.residuals[s] = residual - dot(row, row, padded(rank))


@inner_kernel
def add_pivot(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, s: int) -> None:
    """Give F the column that makes it exact for phenotype s."""
    tally, traits, alpha = phenotypes.tally, phenotypes.traits, phenotypes.scratch
    rank, rows = sums.plan.rank, f.rows
    scale = 1 / math.sqrt(sums.residuals[s])
    kernel_values(tally, rules, traits[:, s], traits, tally.count, FELT, alpha)
    for p in range(tally.count):
        alpha[p] = (alpha[p] - dot(rows[p], rows[s], padded(rank))) * scale
    for p in range(tally.count):
        rows[p, rank] = alpha[p]
        put(f.tiles, p, rank, alpha[p])
        sums.residuals[p] -= alpha[p] * alpha[p]
    for k in range(rank):
        f.triangle[k, rank] = rows[s, k]
    f.triangle[rank, rank] = scale
    for k in range(len(traits)):
        f.pivots[k, rank] = traits[k, s]
    sums.plan.rank += 1


@lean_kernel
def factorise(
    phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, up_to_rank: int
) -> float:
    """Pivot on the worst phenotype until none is in excess. Returns the worst excess left.

    It is infinite if a residual turns negative, as the kernel is then not positive definite.
    """
    if sums.plan.rank == 0:
        for s in range(phenotypes.tally.count):
            project(phenotypes, sums, f, rules, s)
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
        add_pivot(phenotypes, sums, f, rules, worst)


@lean_kernel
def round_factor(sums: Sums, f: Factor, count: int) -> None:
    """Fill `tiles` from `rows`."""
    for s in range(count):
        for k in range(sums.plan.rank):
            put(f.tiles, s, k, f.rows[s, k])
