"""Chooses the method of summation for a community, and sets it up.

The choice rests on counts alone, never on a clock, so a run repeats exactly.
"""

import math
from importlib import import_module
from typing import Any

import numpy as np

from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import loads
from evodiv.evolution.competition.sums import PLAN, Bid, Need, Sums
from evodiv.evolution.models.summations import METHODS
from evodiv.model import State

_LIFETIME = 50_000  # generations after which a plan is made afresh in any case
_FINEST_TOLERANCE = 1e-6  # what sums in float32 can keep
_MAX_STRICTNESS = 5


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

    plan["rank"], plan["parts"] = 0, 1

    if rules.tolerance < _FINEST_TOLERANCE or plan["strictness"] > _MAX_STRICTNESS:
        summation = "exact"
    mutants = min(rules.mutation_rate * (rules.population_size * rules.k0 or 1), 100)
    forced = summation != "auto"
    need = Need(phenotypes, rules, plan, old, forced, count, room, mutants / rules.substeps)
    bids: dict[int, Bid] = {}
    for name, number in METHODS.items():
        if forced and name not in (summation, "exact"):
            continue
        if bid := _method(name).bid(need, list(bids.values())):
            bids[number] = bid._replace(cost=math.inf) if forced and name == "exact" else bid
    plan["method"] = min(bids, key=lambda number: bids[number].cost)
    plan["rank"] = 0
    return bids[plan["method"]].build()


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    """The sums exactly as they stood at a checkpoint."""
    return _method(summation_of(plan)).restore(phenotypes, plan, rules, state)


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
