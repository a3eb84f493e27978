"""Chooses the method of summation for a community, and sets it up.

The choice rests on counts alone, never on a clock, so a run repeats exactly.
"""

import math
from typing import Any

import numpy as np

from evodiv.evolution.competition import compact, factoring, loads
from evodiv.evolution.competition.separable import LEFT
from evodiv.evolution.competition.series import choose_series
from evodiv.evolution.competition.sums import (
    COMPACT,
    DIRECT,
    LOW_RANK,
    MATRIX,
    PLAN,
    SEPARABLE,
    Sums,
    allocate,
    parts_for,
)
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Rules
from evodiv.model import State

_LIFETIME = 50_000  # generations after which a plan is made afresh in any case
_MEMORY = 3.0e9  # bytes that a method may take
_FINEST_TOLERANCE = 1e-6  # what sums in float32 can keep
_MAX_STRICTNESS = 5
_MAX_RANK = 1500  # to try for more takes minutes, and the compact sum is seldom much slower
_SERIES_ARRAYS = ("nodes", "basis", "recipes", "reach")


def new_plan() -> Any:
    """A plan that has already expired."""
    plan = np.zeros(1, PLAN)[0]
    plan["parts"] = 1
    return plan


def set_up(phenotypes: Phenotypes, plan: Any, rules: Rules, summation: str) -> Sums:
    """Update `plan` with the method that suits the community now, and build its arrays.

    A fast method that cannot serve, even one that was asked for, gives way to an exact one.
    """
    generation, count = int(phenotypes.tally["generation"]), int(phenotypes.tally["count"])
    room, old = len(phenotypes.density), np.array([plan])[0]
    _adjust_strictness(plan, rules, generation)
    plan["built"] = plan["next_check"] = generation
    plan["expires"] = generation + _LIFETIME
    capacities = 1 / (phenotypes.inverse_capacity[:count] * rules.k0)
    plan["least_capacity"] = 0.4 * np.average(capacities, weights=phenotypes.density[:count])
    # A species as dense as K, all of it at the limit, has an error of about its residual.
    plan["limit"] = 0.8 * rules.tolerance / 2.0 ** plan["strictness"]

    allowed = _fast_methods(plan, rules, summation)
    exact = MATRIX if 8 * room**2 <= _MEMORY else DIRECT
    costs = {exact: _cost(exact, count, rules) if summation == "auto" else math.inf}
    if "compact" in allowed and room**2 <= _MEMORY:
        costs[COMPACT] = _cost(COMPACT, count, rules)
    series = None
    if "separable" in allowed and (summation != "auto" or count > 1000):
        limits = plan["limit"] * np.maximum(capacities, plan["least_capacity"])
        if series := choose_series(phenotypes.traits[:, :count], limits, rules):
            terms = LEFT * series["reach"].sum()
            costs[SEPARABLE] = _cost(SEPARABLE, count, rules, terms)
            # A factor seldom needs under a third as many columns, and finding that out is slow.
            if _cost(LOW_RANK, count, rules, terms / 3) > costs[SEPARABLE]:
                allowed.discard("low-rank")
    if "low-rank" in allowed and (sums := _low_rank(phenotypes, plan, old, rules, costs)):
        return sums

    plan["method"] = min(costs, key=lambda method: costs[method])
    plan["rank"], plan["parts"] = 0, 1
    if plan["method"] == COMPACT:
        # Rounding errors add at random, so they grow as the root of the densest rough source.
        plan["limit"] = 0.004 * (rules.tolerance / 2e-6) ** 2 / 2.0 ** plan["strictness"]
        plan["parts"] = parts_for(count**2 // 8)
    elif series and plan["method"] == SEPARABLE:
        plan["rank"] = LEFT * series["reach"].sum()
        plan["parts"] = min(parts_for(int(plan["rank"]) * count // 2), 4)
    return _from_traits(phenotypes, plan, rules, series or {})


def _fast_methods(plan: Any, rules: Rules, summation: str) -> set[str]:
    beyond_reach = rules.tolerance < _FINEST_TOLERANCE or plan["strictness"] > _MAX_STRICTNESS
    if beyond_reach or rules.asymmetric:
        return set()
    methods = {"low-rank"} if rules.user_kernel else {"low-rank", "separable", "compact"}
    return methods if summation == "auto" else methods & {summation}


def _adjust_strictness(plan: Any, rules: Rules, generation: int) -> None:
    """Tighten after a failed check, and ease off again after a long spell well within bounds."""
    if plan["recent_error"] > loads.ALARM * rules.tolerance:
        plan["strictness"] += 1
    elif generation < plan["reviewed"] + _LIFETIME:
        return
    elif plan["recent_error"] < rules.tolerance / 2:
        plan["strictness"] = max(plan["strictness"] - 1, 0)
    plan["recent_error"], plan["reviewed"] = 0, generation


def _cost(method: int, count: int, rules: Rules, rank: Any = 0) -> Any:
    """Rough nanoseconds a generation, with the upkeep for mutants. Only the ratios matter."""
    mutants = min(rules.mutation_rate * (rules.population_size * rules.k0 or 1), 100)
    mutants /= rules.substeps
    if method == DIRECT:
        return 4.0 * count**2
    if method == MATRIX:
        return 0.14 * count**2 + mutants * 12 * count
    if method == COMPACT:
        return 30 + 0.07 * count**2 + 3 * count + mutants * 30 * count
    if method == SEPARABLE:
        return 0.06 * rank * count + 4 * count + mutants * 5000
    fetching = np.interp(rank * count, [1e5, 4e5, 2e6, 8e6], [0.065, 0.11, 0.12, 0.28])
    upkeep = 15 * rank + 0.25 * rank**2 + 0.05 * rank * count  # the last for new pivots
    return 30 + fetching * rank * count + count + mutants * upkeep


def _low_rank(
    phenotypes: Phenotypes, plan: Any, old: Any, rules: Rules, rivals: dict[int, float]
) -> Sums | None:
    """Low-rank sums, if they fit in memory and cost less than their rivals."""
    count = int(phenotypes.tally["count"])
    ranks = np.arange(1, min(count, int(_MEMORY / 40 / len(phenotypes.density))) + 1)
    most = int((_cost(LOW_RANK, count, rules, ranks) <= min(rivals.values())).sum())
    most = min(most, _MAX_RANK) if COMPACT in rivals else most
    guess, creep = most // 4 + 16, 1e-3
    if old["method"] == LOW_RANK:
        guess = int(1.2 * old["rank"]) + 16
        creep = (old["rank"] - old["built_rank"] + 1) / max(plan["built"] - old["built"], 1)
    plan["method"] = LOW_RANK
    return factoring.build_factor(phenotypes, plan, rules, most, guess, creep) if most else None


def _from_traits(phenotypes: Phenotypes, plan: Any, rules: Rules, series: State) -> Sums:
    """The arrays of any method but the low-rank one, whose factor depends on the run's history."""
    room = len(phenotypes.density)
    if plan["method"] == DIRECT:
        return allocate(plan, room)
    if plan["method"] == MATRIX:
        sums = allocate(plan, room, matrix=(room, room))
    elif plan["method"] == COMPACT:
        remainders = (room, room) if 2 * room**2 <= _MEMORY else (0, 0)
        sums = allocate(plan, room, roots=(compact.band_start(room // 4),), remainders=remainders)
    else:
        features = len(series["recipes"])
        sums = allocate(
            plan,
            room,
            factor=(features, room),
            residuals=(room,),
            moments=(len(series["reach"]), LEFT * series["reach"][0] + 16),
            notes=(3, max(features, *series["basis"].shape) + 2),
            **{name: array.shape for name, array in series.items()},
        )
        for name, array in series.items():
            getattr(sums, name)[:] = array
    loads.enter_all(phenotypes, sums, rules)
    return sums


def saved_arrays(sums: Sums, count: int) -> State:
    """What a checkpoint needs of the sums, beside their plan."""
    if sums.plan["method"] == LOW_RANK:
        arrays = factoring.factor_arrays(sums, count)
        return {f"factor_{name}": array.copy() for name, array in arrays.items()}
    if sums.plan["method"] == SEPARABLE:
        return {f"series_{name}": getattr(sums, name).copy() for name in _SERIES_ARRAYS}
    return {}


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    """The sums exactly as they stood at a checkpoint."""
    if plan["method"] == LOW_RANK:
        arrays = {name: state[f"factor_{name}"] for name in factoring.FACTOR_ARRAYS}
        return factoring.with_factor(phenotypes, plan, arrays)
    names = _SERIES_ARRAYS if plan["method"] == SEPARABLE else ()
    return _from_traits(phenotypes, plan, rules, {name: state[f"series_{name}"] for name in names})
