"""The generation loop of the models with an environment."""

from typing import Any

from numpy.random import Generator

from evodiv.compiled.jit import lean_kernel, minor_kernel, variant
from evodiv.compiled.pointers import call_address
from evodiv.compiled.vectormath import log
from evodiv.evolution import turnover
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Life
from evodiv.evolution.environment.habitat import (
    GROWTH_FAULT,
    IMPACT_FAULT,
    Habitat,
    enter,
    replace,
)
from evodiv.evolution.environment.stepping import STAGES, try_step, whole_generation
from evodiv.model import Floats

DONE, EXTINCT, UNBOUNDED, FAULT, NO_ROOM, HISTORY_FULL, PAUSED = range(7)
_PATIENCE = 2_000_000  # phenotypes and resources stepped, between two looks at the clock


def _here(kernel: Any, **scope: Any) -> Any:
    """A kernel of `turnover` that keeps a habitat up to date, in the place of sums."""
    name = f"{kernel.__name__}_in_habitat"
    return minor_kernel(variant(kernel.py_func, name, enter=enter, replace=replace, **scope))


_add_mutant, _drop_below = _here(turnover.add_mutant), _here(turnover.drop_below)
_merge = _here(turnover.merge_phenotypes, drop_below=_drop_below)


@lean_kernel
def evolve(
    phenotypes: Phenotypes, habitat: Habitat, rules: Life, rng: Generator, until: int
) -> int:
    """Run up to generation `until`, or stop and say why.

    While a history is kept, nothing mutates or merges, and the dead keep their slots at density 0.
    """
    tally, progress, density, work = phenotypes.tally, habitat.progress, phenotypes.density, 0
    while tally.generation < until:
        if tally.count + 2 >= len(density) or tally.births >= len(phenotypes.birth_log):
            return NO_ROOM
        time = rules.time_offset + tally.generation if rules.changing else rules.clock[0]
        while progress.within < 1:
            if len(habitat.history) and progress.recorded + STAGES > len(habitat.history):
                return HISTORY_FULL
            if work > _PATIENCE:
                return PAUSED
            work += 20 + tally.count * habitat.rows.shape[1] // 4 + len(habitat.matrices) ** 2
            if habitat.continuous:
                tally.fault = try_step(phenotypes, habitat, rules, time)
            else:
                tally.fault = whole_generation(phenotypes, habitat, time)
            if tally.fault:
                return FAULT
        progress.within, tally.generation = 0.0, tally.generation + 1

        total = turnover.total_density(density, tally.count)
        if total > 1e25:
            return UNBOUNDED
        if len(habitat.history):
            for s in range(tally.count):
                density[s] = density[s] if density[s] >= rules.extinction_threshold else 0.0
        else:
            _drop_below(phenotypes, habitat, rules, rules.extinction_threshold)
        if turnover.total_density(density, tally.count) == 0:
            return EXTINCT
        if rules.mutation_rate and rng.random() < rules.mutation_rate:
            turnover.note_crushing(tally, rules.crushing > total)
            parent = turnover.draw_parent(density, tally.count, rng)
            _add_mutant(phenotypes, habitat, rules, rng, parent)
        if rules.merge_distance and tally.generation % rules.merge_interval == 0:
            _merge(phenotypes, habitat, rules)
        if tally.fault:
            return FAULT
    return DONE


@lean_kernel
def add_up_fitness(
    habitat: Habitat, rows: Floats, history: Floats, work: Floats, out: Floats
) -> int:
    """The weighted sum of ln(growth) of these phenotypes over a history. Returns any fault."""
    for t in range(len(history)):
        where = history.ctypes.data + 8 * (t * history.shape[1] + 1)
        fresh = t == 0 or habitat.timed_impact
        if fresh and not call_address(habitat.impact, (rows.ctypes.data, len(rows), where)):
            return IMPACT_FAULT
        if not call_address(habitat.growth, (rows.ctypes.data, len(rows), where, work.ctypes.data)):
            return GROWTH_FAULT
        for s in range(len(rows)):
            out[s] += history[t, 0] * (work[s] if habitat.continuous else log(max(work[s], 1e-300)))
    return 0
