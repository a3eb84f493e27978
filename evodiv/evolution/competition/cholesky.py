"""A smooth kernel's matrix is close to F F', for an F of few columns.

F comes from pivoted Cholesky factorisation, and has a row for each point. A point's residual is the
part of alpha(x, x) that F misses, and no entry's error exceeds the geometric mean of its two
residuals. A point whose residual is too large becomes a pivot, which adds a column. Pivots stay
when their phenotypes die.
"""

import math
from dataclasses import dataclass

from evodiv.compiled.jit import minor_kernel
from evodiv.compiled.lanes import LANES, dot, load, read, store, write
from evodiv.evolution.biology.niche import kernel_values
from evodiv.evolution.biology.phenotypes import BETWEEN_POINTS, Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.expansion import excess
from evodiv.evolution.competition.sums import Singles, Store, Sums
from evodiv.model import Floats, State


@dataclass(frozen=True)
class Factor(Store):
    rows: Floats  # F by (point, rank), in full precision, to extend it
    pivots: Floats  # their points, by (trait, rank)
    triangle: Floats  # the pivots' rows of F, transposed
    columns: Singles  # F as the sum reads it, in blocks
    felt: Singles  # by part: its sum for each target

    def saved(self, sums: Sums, count: int) -> State:
        rank, room = sums.plan["rank"], len(sums.weights)
        return {
            "factor_rows": self.rows.reshape(-1, room, self.rows.shape[1])[:, :count, :rank],
            "factor_pivots": self.pivots[:, :rank],
            "factor_triangle": self.triangle[:rank, :rank],
            "factor_residuals": sums.residuals.reshape(-1, room)[:, :count],
        }


@minor_kernel
def project(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, point: int) -> None:
    """Find a point's row of F and its residual, by forward substitution."""
    points, rank, triangle, width = phenotypes.points, sums.plan.rank, f.triangle, f.rows.shape[1]
    row, left = point * width, (width - 1) * width  # the triangle's last row is spare
    for k in range(len(points)):
        f.pivots[k, rank] = points[k, point]  # and so is the place after the last pivot
    span, out = (0, rank + 1), triangle.ctypes.data + 8 * left
    kernel_values(phenotypes.tally, rules, points, point, f.pivots, span, BETWEEN_POINTS, out)
    own = read(triangle, left + rank)
    for k in range(0, width, LANES):
        store(f.rows, row + k, 0)
    for k in range(rank):
        entry = read(triangle, left + k) * read(triangle, k * width + k)  # stored inverted
        write(f.rows, row + k, entry)
        for j in range((k + 1) & -LANES, rank, LANES):
            store(
                triangle,
                left + j,
                load(triangle, left + j) + load(triangle, k * width + j) * -entry,
            )
    sums.residuals[point] = own - dot(f.rows, row, f.rows, row, rank)


@minor_kernel
def add_pivot(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, point: int) -> None:
    """Give F the column that makes it exact for a point."""
    tally, points, alpha = phenotypes.tally, phenotypes.points, phenotypes.scratch
    rank, rows, width = sums.plan.rank, f.rows, f.rows.shape[1]
    scale = 1 / math.sqrt(sums.residuals[point])
    for k in range(rank):
        f.triangle[k, rank] = rows[point, k]
    f.triangle[rank, rank], own = scale, (width - 1) * width
    for k in range(0, width, LANES):
        store(f.triangle, own + k, load(rows, point * width + k))
    for side in range(0, len(rows), len(alpha)):
        span = (side, tally.count)
        kernel_values(tally, rules, points, point, points, span, BETWEEN_POINTS, alpha.ctypes.data)
        for p in range(side, side + tally.count):
            entry = (alpha[p - side] - dot(rows, p * width, f.triangle, own, rank)) * scale
            rows[p, rank] = entry
            sums.residuals[p] -= entry * entry
    for k in range(len(points)):
        f.pivots[k, rank] = points[k, point]
    sums.plan.rank += 1


@minor_kernel
def factorise(phenotypes: Phenotypes, sums: Sums, f: Factor, rules: Rules, up_to_rank: int) -> None:
    """Pivot on the worst point until none is in excess. Leaves the worst excess in scratch[0].

    It is infinite if a residual turns negative, as the kernel is then not positive definite.
    """
    while True:
        worst, largest = 0, 0.0
        for side in range(0, len(f.rows), len(sums.weights)):
            for point in range(side, side + phenotypes.tally.count):
                if not sums.plan.rank:
                    project(phenotypes, sums, f, rules, point)
                over = excess(phenotypes, sums, rules, point)
                over = math.inf if over < -1 else over
                if over > largest:
                    worst, largest = point, over
        if not 1 < largest < math.inf or sums.plan.rank >= up_to_rank:
            phenotypes.scratch[0] = largest
            return
        add_pivot(phenotypes, sums, f, rules, worst)
