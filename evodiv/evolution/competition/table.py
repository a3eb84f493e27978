"""The matrix of the compact sum: alpha rounded to 16 bits, and what that lost in 16 more.

It covers the first `plan.stored` slots. Other values are computed in passing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.jit import inner_kernel
from evodiv.compiled.lanes import (
    LANES,
    doubles,
    higher,
    load,
    read,
    rough_two_to,
    singles,
    store,
    total,
    write,
)
from evodiv.evolution.biology.phenotypes import Phenotypes, source_side
from evodiv.evolution.competition.sums import Singles, Store, Sums
from evodiv.model import State

WHOLES, REMAINDERS = 1, 2  # the tiers
FULL_SCALE = 65535.0  # what stands for alpha = 1
FINE = 2.0**-15  # the remainders' unit
_ROUNDER = np.float32(1.5 * 2.0**23)  # adding it leaves a whole number
_TWO_TO = tuple(FULL_SCALE * math.log(2) ** k / math.factorial(k) for k in range(8))


@dataclass(frozen=True)
class Table(Store):
    wholes: NDArray[np.uint16]  # by (source, target)
    remainders: NDArray[np.int16]
    running: Singles  # by part: sums that have yet to go into float64
    column: NDArray[np.int32]  # working space

    def saved(self, sums: Sums, count: int) -> State:
        """A generation that has paused between rounds has posted more than the moments hold."""
        return {"table_fresh": sums.fresh} if sums.progress["round"] else {}


@inner_kernel
def values(phenotypes: Phenotypes, point: int, others: int) -> Any:
    """FULL_SCALE x alpha in float32, between one point and some lanes of others."""
    points, squares = phenotypes.points, doubles(0)
    for k in range(0, points.size, points.shape[1]):
        gap = load(points, k + others) - read(points, k + point)
        squares += gap * gap
    exponent = higher(singles(squares * (-1 / math.log(2))), -60)
    whole = exponent + _ROUNDER - _ROUNDER
    r, c = exponent - whole, _TWO_TO
    high = c[4] + r * (c[5] + r * (c[6] + r * c[7]))
    return (c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * high)))) * rough_two_to(whole)


@inner_kernel
def _rounded(exact: Any) -> Any:
    whole = exact + _ROUNDER - _ROUNDER
    return whole, (exact - whole) * (1 / FINE) + _ROUNDER - _ROUNDER


@inner_kernel
def write_row(phenotypes: Phenotypes, sums: Sums, table: Table, s: int) -> None:
    stored, source = sums.plan.stored, source_side(phenotypes) + s
    for p in range(0, min(phenotypes.tally.count, stored) if s < stored else 0, LANES):
        whole, rest = _rounded(values(phenotypes, source, p))
        store(table.wholes, s * stored + p, whole)
        store(table.remainders, s * stored + p, rest)


@inner_kernel
def write_column(phenotypes: Phenotypes, sums: Sums, table: Table, s: int) -> None:
    """It also finds the moments that the ledger stands for at s."""
    room, stored, count, column = (
        len(sums.weights),
        sums.plan.stored,
        phenotypes.tally.count,
        table.column,
    )
    felt, lost = doubles(0), doubles(0)
    for p in range(0, count, LANES):
        whole, rest = values(phenotypes, s, source_side(phenotypes) + p), singles(0)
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
