"""Builds the low-rank factor of a community, in arrays that grow with its rank."""

import math
from typing import Any

from evodiv.evolution.competition import low_rank
from evodiv.evolution.competition.sums import Sums, allocate, parts_for
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Rules
from evodiv.model import State

FACTOR_ARRAYS = ("rows", "pivots", "triangle", "residuals")


def build_factor(
    phenotypes: Phenotypes, plan: Any, rules: Rules, most: int, guess: int, creep: float
) -> Sums | None:
    """Low-rank sums, unless they would need a rank above `most` or the kernel has no such form.

    `guess` is the rank expected, and `creep` the pivots that a generation is expected to add.
    """
    count = int(phenotypes.tally["count"])
    plan["rank"], plan["parts"] = 0, 1
    arrays: State = {}
    while True:
        plan["max_rank"] = min(guess, most)
        sums = with_factor(phenotypes, plan, arrays)
        worst = low_rank.factorise(phenotypes, sums, rules, plan["max_rank"])
        arrays = factor_arrays(sums, count)
        if worst <= 1:
            break
        # Residuals fall about exponentially with rank. Give up early if that is far too slow.
        fallen = math.log(worst * plan["limit"]) / math.log(plan["limit"])
        hopeless = count > max(most, 500) and fallen < plan["rank"] / most - 0.2
        if hopeless or worst == math.inf or plan["rank"] >= most:
            return None
        guess = int(1.5 * guess)
    del sums
    # Spare columns slow every sum, and too few bring the next factorisation closer. With the rank
    # creeping up at this rate, the two costs balance here.
    rank = plan["built_rank"] = int(plan["rank"])
    plan["max_rank"] = (rank + int(min(rank * math.sqrt(2 * creep), rank / 2)) + 6) & -4
    plan["parts"] = parts_for(rank * count)
    return with_factor(phenotypes, plan, arrays)


def factor_arrays(sums: Sums, count: int) -> State:
    """Views of the parts in use of the arrays named in FACTOR_ARRAYS."""
    rank = sums.plan["rank"]
    return {
        "rows": sums.rows[:count, :rank],
        "pivots": sums.pivots[:, :rank],
        "triangle": sums.triangle[:rank, :rank],
        "residuals": sums.residuals[:count],
    }


def with_factor(phenotypes: Phenotypes, plan: Any, arrays: State) -> Sums:
    """Low-rank sums with room up to the plan's `max_rank`, holding the `factor_arrays` given."""
    dimensions, room = phenotypes.traits.shape
    width = 8 * ((int(plan["max_rank"]) + 23) // 8 | 1)
    sums = allocate(
        plan,
        room,
        factor=(width // low_rank.BLOCK, low_rank.BLOCK * room),
        rows=(room, width),
        pivots=(dimensions, width),
        triangle=(width, width),
        residuals=(room,),
    )
    for name, values in arrays.items():
        getattr(sums, name)[tuple(slice(size) for size in values.shape)] = values
    low_rank.round_factor(sums, phenotypes.tally["count"])
    return sums
