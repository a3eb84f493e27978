"""Chooses the method of summation for a community, and sets it up.

The choice rests on counts alone, never on a clock, so a run repeats exactly.
"""

import time
from collections.abc import Generator, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numba
import numpy as np

from evodiv.compiled.jit import address
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import exact, ledger, loads
from evodiv.evolution.competition.steps import take_steps
from evodiv.evolution.competition.sums import (
    ENTER,
    FACTOR,
    FILL,
    PLAN,
    SLICE,
    Bid,
    Need,
    Sums,
    order,
)
from evodiv.evolution.models.summations import METHODS
from evodiv.model import Floats, State

_LIFETIME = 50_000  # generations after which a plan is made afresh in any case
_FINEST_TOLERANCE = 1e-6  # what sums in float32 can keep
_MAX_STRICTNESS = 5


def new_plan() -> Any:
    """A plan that has already expired."""
    plan = np.zeros(1, PLAN)[0]
    plan["parts"] = 1
    return plan


def set_up(
    phenotypes: Phenotypes, plan: Any, rules: Rules, summation: str
) -> Generator[None, None, Sums]:
    """Update `plan` with the method that suits the community now, and return its arrays to `fill`.

    It yields now and then during long work. A method that was asked for and cannot serve gives way
    to the best of the others.
    """
    tally, old = phenotypes.tally, np.array([plan])[0]
    generation, count = int(tally["generation"]), int(tally["count"])
    _adjust_strictness(plan, rules, generation)
    plan["built"] = plan["next_check"] = generation
    plan["expires"] = generation + _LIFETIME
    capacities = 1 / (phenotypes.inverse_capacity[:count] * rules.k0)
    plan["least_capacity"] = 0.4 * np.average(capacities, weights=phenotypes.density[:count])
    plan["aim"] = rules.tolerance / 2.0 ** plan["strictness"]
    plan["run_length"] = max(64 >> plan["strictness"], 4)

    if rules.tolerance < _FINEST_TOLERANCE or plan["strictness"] > _MAX_STRICTNESS:
        summation = "exact"
    births = rules.population_size * phenotypes.density.sum() or 1
    mutants = rules.mutation_rate * births / rules.substeps
    need = Need(phenotypes, rules, plan, old, True, count, len(phenotypes.density), mutants)
    bids: dict[str, Bid] = {}
    if summation != "auto":
        bids = yield from _bids(need, [summation])
    bids = bids or (yield from _bids(replace(need, forced=False), METHODS))
    mending = _cost_of_outliers(need, capacities)
    best = min(bids, key=lambda name: bids[name].cost + mending * (name != "exact"))
    plan["method"], plan["rank"] = METHODS[best], 0
    return _completed(phenotypes, bids[best].build(), rules)


def _bids(need: Need, names: Iterable[str]) -> Generator[None, None, dict[str, Bid]]:
    bids: dict[str, Bid] = {}
    for name in names:
        need.plan["rank"], need.plan["parts"] = 0, 1
        bid = _method(name).bid(need, list(bids.values()))
        if bid := (yield from bid) if isinstance(bid, Generator) else bid:
            bids[name] = bid
    return bids


def _cost_of_outliers(need: Need, capacities: Floats) -> float:
    """Strong asymmetry makes some sources so heavy that a fast sum swamps most loads for good."""
    phenotypes, count = need.phenotypes, need.count
    heaviest = (phenotypes.strength * phenotypes.density).max()
    outliers = np.count_nonzero(capacities * need.rules.k0 < heaviest / 2) * need.rules.asymmetric
    return outliers * count * exact.cost_of_value(phenotypes, need.rules)


def _completed(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> Sums:
    sums.kernels[1] = address(take_steps, *map(numba.typeof, (phenotypes, sums, rules, 0, 0)))
    return sums


def fill(phenotypes: Phenotypes, sums: Sums, rules: Rules, deadline: float) -> bool:
    """Finish setting up the store. False if it has paused at the `deadline` of `perf_counter`."""
    progress, count = sums.progress, int(phenotypes.tally["count"])
    while progress["filled"] < count:
        stop = min(progress["filled"] + 1 + int(SLICE / (sums.fill_cost + 1)), count)
        order(phenotypes, sums, rules, FILL, progress["filled"], stop)
        progress["filled"] = stop
        if stop < count and time.perf_counter() > deadline:
            return False
    progress["filled"] = len(phenotypes.density)
    return True


def note_moves(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Bring the sums up to date after any or all traits have changed."""
    for array in (sums.ledger, sums.moments, sums.fresh, sums.noise):
        array.fill(0)
    sums.tiers["scale"], sums.progress["round"] = 1, 0
    if sums.kind < FACTOR:
        sums.progress["filled"] = 0
    else:
        order(phenotypes, sums, rules, ENTER, 0, phenotypes.tally["count"])


def saved(sums: Sums, count: int) -> State:
    """What a checkpoint needs beside the plan."""
    arrays = sums.store.saved(sums, count) | ledger.saved(sums)
    return {name: array.copy() for name, array in arrays.items()}


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    """The sums exactly as they stood at a checkpoint."""
    sums = _method(summation_of(plan)).restore(phenotypes, plan, rules, state)
    for name, array in ledger.saved(sums).items():
        array[...] = state[name]
    return _completed(phenotypes, sums, rules)


def summation_of(plan: Any) -> str:
    return next((name for name, number in METHODS.items() if number == plan["method"]), "exact")


def _method(name: str) -> Any:
    return import_module(f"evodiv.evolution.competition.{name.replace('-', '_')}")


def _adjust_strictness(plan: Any, rules: Rules, generation: int) -> None:
    """Tighten after a failed check, and ease off again after a long spell well within bounds."""
    if plan["recent_error"] > loads.ALARM * rules.tolerance:
        plan["strictness"] += 1
    elif generation < plan["reviewed"] + _LIFETIME:
        return
    elif plan["recent_error"] < rules.tolerance / 2:
        plan["strictness"] = max(plan["strictness"] - 1, 0)
    plan["recent_error"], plan["reviewed"] = 0, generation
