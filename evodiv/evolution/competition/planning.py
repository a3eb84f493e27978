"""Chooses the method of summation for a community, and sets it up.

The choice rests on counts alone, never on a clock, so a run repeats exactly.
"""

import math
from typing import Any

import numpy as np

from evodiv.evolution.competition import compact, loads, low_rank
from evodiv.evolution.competition.sums import (
    COMPACT,
    DIRECT,
    LOW_RANK,
    MATRIX,
    PLAN,
    Sums,
    allocate,
)
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Rules
from evodiv.model import State

_LIFETIME = 50_000  # generations after which a plan is made afresh in any case
_MEMORY = 3.0e9  # bytes that a method may take
_FINEST_TOLERANCE = 1e-6  # what sums in float32 can keep
_MAX_STRICTNESS = 5
_FACTOR_ARRAYS = ("rows", "pivots", "triangle", "residuals")


def new_plan() -> Any:
    """A plan that has already expired."""
    plan = np.zeros(1, PLAN)[0]
    plan["parts"] = 1
    return plan


def set_up(phenotypes: Phenotypes, plan: Any, rules: Rules, summation: str) -> Sums:
    """Update `plan` with the method that suits the community now, and build its arrays."""
    generation, count = int(phenotypes.tally["generation"]), int(phenotypes.tally["count"])
    room = len(phenotypes.density)
    creep = (plan["rank"] - plan["built_rank"] + 1) / max(generation - plan["built"], 1)
    creep = creep if plan["method"] == LOW_RANK else 1e-3
    _adjust_strictness(plan, rules, generation)
    plan["built"] = plan["next_check"] = generation
    plan["expires"] = generation + _LIFETIME
    capacities = 1 / (phenotypes.inverse_capacity[:count] * rules.k0)
    plan["least_capacity"] = 0.4 * np.average(capacities, weights=phenotypes.density[:count])

    fast = rules.tolerance >= _FINEST_TOLERANCE and plan["strictness"] <= _MAX_STRICTNESS
    fast = fast and summation != "exact" and not rules.asymmetric
    fallback = MATRIX if 8 * room**2 <= _MEMORY else DIRECT
    if fast and not rules.user_kernel and room**2 <= _MEMORY:
        cheaper = _cost(COMPACT, count, rules) < _cost(fallback, count, rules)
        fallback = COMPACT if summation == "compact" or cheaper else fallback
    if fast and summation != "compact":
        budget = _cost(fallback, count, rules) if summation == "auto" else math.inf
        if sums := _try_low_rank(phenotypes, plan, rules, budget, creep):
            return sums
    plan["method"], plan["rank"] = fallback, 0
    plan["limit"] = 0.005 * (rules.tolerance / 2e-6) ** 2 / 2.0 ** plan["strictness"]
    plan["parts"] = _parts(count**2 // 8) if fallback == COMPACT else 1
    return _stored_pairs(phenotypes, plan, rules)


def _adjust_strictness(plan: Any, rules: Rules, generation: int) -> None:
    """Tighten after a failed check, and ease off again after a long spell well within bounds."""
    if plan["recent_error"] > loads.ALARM * rules.tolerance:
        plan["strictness"] += 1
    elif generation < plan["reviewed"] + _LIFETIME:
        return
    elif plan["recent_error"] < rules.tolerance / 2:
        plan["strictness"] = max(plan["strictness"] - 1, 0)
    plan["recent_error"], plan["reviewed"] = 0, generation


def _cost(method: int, count: int, rules: Rules, rank: int = 0) -> float:
    """Rough nanoseconds a generation, with the upkeep for mutants. Only the ratios matter."""
    mutants = min(rules.mutation_rate * (rules.population_size * rules.k0 or 1), 100)
    mutants /= rules.substeps
    if method == DIRECT:
        return 4.0 * count**2
    if method == MATRIX:
        return 0.11 * count**2 + mutants * 12 * count
    if method == COMPACT:
        return 30 + 0.035 * count**2 + 3 * count + mutants * 20 * count
    return 30 + 0.07 * rank * count + count + mutants * (25 * rank + 0.15 * rank**2)


def _parts(work: int) -> int:
    """A power of two, each of some tens of microseconds, so that threads can share them evenly."""
    return min(1 << max(work // 200_000, 1).bit_length() - 1, 64)


def _try_low_rank(
    phenotypes: Phenotypes, plan: Any, rules: Rules, budget: float, creep: float
) -> Sums | None:
    """The factor, unless it would cost more than `budget` or the kernel does not allow one."""
    count, room = int(phenotypes.tally["count"]), len(phenotypes.density)
    ranks = np.arange(min(count, int(_MEMORY / 40 / room)) + 1)
    worthwhile = int((_cost(LOW_RANK, count, rules, ranks) <= budget).sum()) - 1  # type: ignore
    if worthwhile < 1:
        return None
    guess = int(1.2 * plan["rank"]) + 16 if plan["method"] == LOW_RANK else worthwhile // 4 + 16
    plan["method"], plan["rank"], plan["parts"] = LOW_RANK, 0, 1
    plan["limit"] = 0.8 * rules.tolerance / 2.0 ** plan["strictness"]
    arrays: State = {}
    while True:
        plan["max_rank"] = min(guess, worthwhile)
        sums = _with_factor(phenotypes, plan, arrays)
        worst = low_rank.factorise(phenotypes, sums, rules, plan["max_rank"])
        arrays = _factor_arrays(sums, count)
        if worst <= 1:
            break
        # Residuals fall about exponentially with rank. Give up early if that is far too slow.
        fallen = math.log(worst * plan["limit"]) / math.log(plan["limit"])
        hopeless = budget < math.inf and count > 500 and fallen < plan["rank"] / worthwhile - 0.2
        if hopeless or worst == math.inf or plan["rank"] >= worthwhile:
            return None
        guess = int(1.5 * guess)
    del sums
    # Spare columns slow every sum, and too few bring the next factorisation closer. With the rank
    # creeping up at this rate, the two costs balance here.
    rank = plan["built_rank"] = int(plan["rank"])
    plan["max_rank"] = (rank + int(min(rank * math.sqrt(2 * creep), rank / 2)) + 6) & -4
    plan["parts"] = _parts(rank * count)
    return _with_factor(phenotypes, plan, arrays)


def _factor_arrays(sums: Sums, count: int) -> State:
    rank = sums.plan["rank"]
    return {
        "rows": sums.rows[:count, :rank],
        "pivots": sums.pivots[:, :rank],
        "triangle": sums.triangle[:rank, :rank],
        "residuals": sums.residuals[:count],
    }


def _with_factor(phenotypes: Phenotypes, plan: Any, arrays: State) -> Sums:
    """Low-rank sums with room up to the plan's `max_rank`, holding the `_factor_arrays` given."""
    dimensions, room = phenotypes.traits.shape
    width = 8 * ((int(plan["max_rank"]) + 23) // 8 | 1)
    sums = allocate(
        plan,
        room,
        factor=(width, room),
        rows=(room, width),
        pivots=(dimensions, width),
        triangle=(width, width),
        residuals=(room,),
    )
    for name, values in arrays.items():
        getattr(sums, name)[tuple(slice(size) for size in values.shape)] = values
    low_rank.round_factor(sums, phenotypes.tally["count"])
    return sums


def _stored_pairs(phenotypes: Phenotypes, plan: Any, rules: Rules) -> Sums:
    """The arrays of any other method. They follow from the traits alone."""
    room = len(phenotypes.density)
    if plan["method"] == DIRECT:
        return allocate(plan, room)
    if plan["method"] == MATRIX:
        sums = allocate(plan, room, matrix=(room, room))
    else:
        remainders = (room, room) if 2 * room**2 <= _MEMORY else (0, 0)
        roots = (compact.band_start(room // 4),)
        sums = allocate(plan, room, roots=roots, remainders=remainders)
    loads.enter_all(phenotypes, sums, rules)
    return sums


def saved_arrays(sums: Sums, count: int) -> State:
    """What a checkpoint needs beside the plan: the factor, which depends on the run's history."""
    if sums.plan["method"] != LOW_RANK:
        return {}
    return {f"factor_{name}": array.copy() for name, array in _factor_arrays(sums, count).items()}


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    """The sums exactly as they stood at a checkpoint."""
    if plan["method"] != LOW_RANK:
        return _stored_pairs(phenotypes, plan, rules)
    return _with_factor(phenotypes, plan, {key: state[f"factor_{key}"] for key in _FACTOR_ARRAYS})
