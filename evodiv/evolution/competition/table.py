"""The matrix of the compact sum: alpha rounded to 16 bits, and what that lost in 16 more.

It covers the first `plan.stored` slots. Other values are computed in passing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.jit import inlined, inner_kernel, minor_kernel
from evodiv.compiled.lanes import (
    LANES,
    add_to,
    doubles,
    load,
    lower,
    read,
    rough_two_to,
    singles,
    store,
    total,
    write,
)
from evodiv.compiled.vectormath import fitted
from evodiv.evolution.biology.phenotypes import Phenotypes, source_side
from evodiv.evolution.competition.sums import Singles, Store, Sums
from evodiv.model import State

WHOLES, REMAINDERS = 1, 2  # the tiers
FULL_SCALE = 65535.0  # what stands for alpha = 1
FINE = 2.0**-15  # the remainders' unit
_ROUNDER = np.float32(1.5 * 2.0**23)  # adding it leaves a whole number
_TWO_TO = fitted(lambda r: FULL_SCALE * np.exp2(-r), 6, -0.5, 0.5)
_NEAR = 8  # within this of the origin, float32 alone gives alpha to about 1e-7
_TO_BASE_TWO = math.log(2) ** -0.5


@dataclass(frozen=True)
class Table(Store):
    wholes: NDArray[np.uint16]  # by (source, target)
    remainders: NDArray[np.int16]
    points: Singles  # two rows for each trait: its nearest float32, and the rest
    running: Singles  # by part: sums that have yet to go into float64
    column: NDArray[np.int32]  # working space

    def saved(self, sums: Sums, count: int) -> State:
        """A generation that has paused between rounds has posted more than the moments hold."""
        return {"table_fresh": sums.fresh} if sums.progress["round"] else {}


@minor_kernel
def split_point(phenotypes: Phenotypes, sums: Sums, table: Table, point: int) -> None:
    for k in range(len(phenotypes.points)):
        exact = min(max(phenotypes.points[k, point] * _TO_BASE_TWO, -1e17), 1e17)
        table.points[2 * k, point] = exact
        table.points[2 * k + 1, point] = exact - table.points[2 * k, point]
        sums.plan.far |= abs(exact) > _NEAR


@inner_kernel
def values(table: Table, point: int, others: int) -> Any:
    """FULL_SCALE x alpha in float32, between one point and some lanes of others."""
    squares = singles(0)
    for k in range(0, table.points.size, 2 * table.points.shape[1]):
        squares = _add_square(table, squares, k + point, k + others, True)
    return _scaled_power(squares)


@inlined
def four_values(sums: Sums, table: Table, four: Any, others: int) -> Any:
    """`values` for four points, whose steps the processor can overlap."""
    w = x = y = z = singles(0)
    (a, b, c, d), far = four, sums.plan.far
    for k in range(0, table.points.size, 2 * table.points.shape[1]):
        w = _add_square(table, w, k + a, k + others, far)
        x = _add_square(table, x, k + b, k + others, far)
        y = _add_square(table, y, k + c, k + others, far)
        z = _add_square(table, z, k + d, k + others, far)
    return _scaled_power(w), _scaled_power(x), _scaled_power(y), _scaled_power(z)


@inlined
def _add_square(table: Table, squares: Any, point: int, others: int, far: bool) -> Any:
    points, rest = table.points, table.points.shape[1]
    gap = load(points, others) - read(points, point)
    if far:
        gap += load(points, rest + others) - read(points, rest + point)
    return squares + gap * gap


@inlined
def _scaled_power(squares: Any) -> Any:
    """FULL_SCALE / 2**squares."""
    squares, c = lower(squares, 60), _TWO_TO
    whole = _ROUNDER - squares - _ROUNDER
    r = squares + whole
    high = (c[3] + r * c[4]) + r * r * (c[5] + r * c[6])
    return (c[0] + r * (c[1] + r * c[2] + r * r * high)) * rough_two_to(whole)


@inner_kernel
def _rounded(exact: Any) -> Any:
    whole = exact + _ROUNDER - _ROUNDER
    return whole, (exact - whole) * (1 / FINE) + _ROUNDER - _ROUNDER


@inner_kernel
def write_row(phenotypes: Phenotypes, sums: Sums, table: Table, s: int) -> None:
    stored, source = sums.plan.stored, source_side(phenotypes) + s
    for p in range(0, min(phenotypes.tally.count, stored) if s < stored else 0, LANES):
        whole, rest = _rounded(values(table, source, p))
        store(table.wholes, s * stored + p, whole)
        store(table.remainders, s * stored + p, rest)


@inner_kernel
def write_column(phenotypes: Phenotypes, sums: Sums, table: Table, s: int) -> None:
    """It also finds the moments that the ledger stands for at s."""
    room, stored, count = len(sums.weights), sums.plan.stored, phenotypes.tally.count
    felt, lost, column = doubles(0), doubles(0), table.column
    for p in range(0, count, LANES):
        whole, rest = values(table, s, source_side(phenotypes) + p), singles(0)
        if max(p, s) < stored:
            whole, rest = _rounded(whole)
            store(column, p, whole)
            store(column, room + p, rest)
        felt += doubles(whole) * doubles(load(sums.ledger, WHOLES * room + p))
        lost += doubles(rest * load(sums.ledger, REMAINDERS * room + p))
    sums.moments[s], sums.moments[room + s] = total(felt), total(lost)
    for p in range(min(count, stored) if s < stored else 0):
        write(table.wholes, p * stored + s, read(column, p))
        write(table.remainders, p * stored + s, read(column, room + p))


@inner_kernel
def hand_over(sums: Sums, table: Table, own: int, out: int, count: int) -> None:
    """Move a part's running sums into its `fresh` moments."""
    for p in range(0, count, LANES):
        add_to(sums.fresh, out + p, load(table.running, own + p))
        store(table.running, own + p, 0)
