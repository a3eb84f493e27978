"""How far the sums are from the hardware's limits: python -m analysis.benchmarks.engine_limits

The arithmetic limit is the time for a sum's multiplications with nothing to fetch. The memory limit
is the time to read its arrays once with nothing to compute. Each time is the best of many short
trials, which leaves out most disturbance by other users of the machine.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from analysis.benchmarks.engine_cases import case
from evodiv.compiled.jit import lean_kernel
from evodiv.compiled.lanes import LANES, load, store
from evodiv.config import resolve
from evodiv.evolution.biology.growth import set_growth
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import team
from evodiv.evolution.competition.planning import summation_of
from evodiv.evolution.competition.sums import Singles, Sums
from evodiv.evolution.world import World


@lean_kernel
def _multiply_add(values: Singles, count: int, repeats: int) -> None:
    """Eight independent chains keep the processor's multipliers busy."""
    w, a, b, c = load(values, 0), load(values, 1), load(values, 2), load(values, 3)
    d, e, f = load(values, 4), load(values, 5), load(values, 6)
    g, h = load(values, 7), load(values, 8)
    for _ in range(repeats * count // (8 * LANES)):
        a, b, c, d = a * w + w, b * w + w, c * w + w, d * w + w
        e, f, g, h = e * w + w, f * w + w, g * w + w, h * w + w
    store(values, 0, a + b + c + d + e + f + g + h)


@lean_kernel
def _read(values: Singles, repeats: int) -> None:
    for _ in range(repeats):
        a = b = c = d = load(values, 0)
        for at in range(0, len(values) - 4 * LANES, 4 * LANES):
            a, b = a + load(values, at), b + load(values, at + LANES)
            c, d = c + load(values, at + 2 * LANES), d + load(values, at + 3 * LANES)
        store(values, 0, a + b + c + d)


@lean_kernel
def _repeat(phenotypes: Phenotypes, sums: Sums, rules: Rules, summing: bool, repeats: int) -> None:
    for _ in range(repeats):
        if summing:
            team.sum_parts(phenotypes, sums, rules)
        else:
            set_growth(phenotypes, rules, sums.fast)


def work_of(world: World) -> tuple[int, int]:
    """The multiplications in a sum, and the bytes that it reads."""
    count, plan = world.count, world.plan
    if summation_of(plan) == "compact":
        crowding = world.phenotypes.density * world.phenotypes.inverse_capacity
        remainders = count * int((crowding > plan["limit"]).sum())
        return 3 * count**2 // 2 + remainders, count**2 + remainders
    rows = plan["rank"] if summation_of(plan) == "low-rank" else len(world.sums.store.features)
    return 2 * count * int(plan["rank"]), 4 * count * int(rows)


def limits(name: str) -> dict[str, Any]:
    params: Any = resolve(case(name).keys | {"seed": 1})
    world = World(params)
    world.run_until(100)
    multiplications, size = work_of(world)
    values, arrays = aligned_zeros((size // 4,), np.float32), (world.phenotypes, world.sums)
    values[:] = 0  # untouched pages would all be one page
    trials: dict[str, Callable[[int], None]] = {
        "arithmetic": lambda n: _multiply_add(values, multiplications, n),
        "memory": lambda n: _read(values, n),
        "sum": lambda n: _repeat(*arrays, world.rules, True, n),
        "growth": lambda n: _repeat(*arrays, world.rules, False, n),
    }
    repeats, best = max(int(1e8 / multiplications), 3), dict.fromkeys(trials, np.inf)
    for _ in range(50):
        for label, trial in trials.items():
            start = time.perf_counter()
            trial(repeats)
            best[label] = min(best[label], 1e6 * (time.perf_counter() - start) / repeats)
    method = summation_of(world.plan)
    return {"method": method, "rank": world.plan["rank"], "MB": size / 1e6, **best}


if __name__ == "__main__":
    table = pd.DataFrame({name: limits(name) for name in ("beta=45", "d=3", "d=4", "d=6", "d=10")})
    print(f"Times in microseconds\n{table.T.to_string(float_format='{:.2f}'.format)}")
