"""The arrays of an environment, and one evaluation of its ecology."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evodiv.compiled.bundle import Bundle
from evodiv.compiled.jit import inner_kernel, minor_kernel
from evodiv.compiled.pointers import call_address
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.model import Floats

IMPACT_FAULT, GROWTH_FAULT, SUPPLY_FAULT, STEP_FAULT = range(1, 5)

PROGRESS = np.dtype(
    [
        ("within", np.float64),  # how much of the present generation has passed
        ("step", np.float64),  # the length to try next
        ("recorded", np.int64),  # rows of the history in use
    ]
)


@dataclass(frozen=True)
class Habitat(Bundle):
    progress: Any
    impact: int  # the addresses of the three functions
    growth: int
    supply: int
    continuous: bool
    timed_impact: bool
    tolerance: float
    resources: Floats
    peaks: Floats  # the greatest size that each has had
    rows: Floats  # by slot: the traits, and then the impact
    conditions: Floats  # the time, the environment and the resources, as the functions see them
    stages: Floats  # rows of changes: of ln(density) by slot, and then of the resources
    matrices: Floats  # the Jacobian of the supply, and below it the factors of a step's matrix
    history: Floats  # for each evaluation its weight, and then its conditions; or no rows at all
    exposure: Floats  # density x time, by slot, while there is a history


@inner_kernel
def first_resource(habitat: Habitat) -> int:
    """Its place among the conditions."""
    return len(habitat.conditions) - len(habitat.resources)


@minor_kernel
def enter(phenotypes: Phenotypes, habitat: Habitat, rules: Any, s: int) -> None:
    """Take note that phenotype s is new, or has new traits."""
    for k in range(len(phenotypes.traits)):
        habitat.rows[s, k] = phenotypes.traits[k, s]
    row = habitat.rows.ctypes.data + 8 * s * habitat.rows.shape[1]
    if not call_address(habitat.impact, (row, 1, habitat.conditions.ctypes.data)):
        phenotypes.tally.fault = IMPACT_FAULT


@minor_kernel
def replace(phenotypes: Phenotypes, habitat: Habitat, rules: Any, s: int, last: int) -> None:
    for k in range(habitat.rows.shape[1]):
        habitat.rows[s, k] = habitat.rows[last, k]


@inner_kernel
def respond(phenotypes: Phenotypes, habitat: Habitat, density: Floats, stage: int) -> int:
    """Fill a row of `stages` with growth and supply, at the time and resources in `conditions`.

    Returns the fault, if there is one.
    """
    rows, now, count = habitat.rows, habitat.conditions, phenotypes.tally.count
    where, out = now.ctypes.data, habitat.stages.ctypes.data + 8 * stage * habitat.stages.shape[1]
    if habitat.timed_impact and not call_address(habitat.impact, (rows.ctypes.data, count, where)):
        return IMPACT_FAULT
    for m in range(1, first_resource(habitat)):
        column, even, odd = len(phenotypes.traits) + m - 1, 0.0, 0.0
        for s in range(0, count, 2):  # there is always a spare slot, of density 0
            even += rows[s, column] * density[s]
            odd += rows[s + 1, column] * density[s + 1]
        now[m] = even + odd
    if not call_address(habitat.growth, (rows.ctypes.data, count, where, out)):
        return GROWTH_FAULT
    if habitat.supply and not call_address(habitat.supply, (where, out + 8 * len(rows))):
        return SUPPLY_FAULT
    return 0


@inner_kernel
def record(habitat: Habitat, weight: float) -> None:
    """Add the conditions to the history, if one is kept."""
    if len(habitat.history):
        row = habitat.progress.recorded
        habitat.history[row, 0] = weight
        for k in range(len(habitat.conditions)):
            habitat.history[row, 1 + k] = habitat.conditions[k]
        habitat.progress.recorded = row + 1
