"""Times whole generations beside the baselines: python -m analysis.benchmarks.engine [CASE ...]

Engine and baseline take turns, so that both meet the same disturbances, and each figure is a median
over the rounds. The baselines are timed on the run's own snapshots, as communities change in size.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import evodiv
from analysis.benchmarks.engine_baselines import seconds_per_sum
from analysis.benchmarks.engine_cases import NAMES, Case, case, timed
from analysis.command import run_command
from evodiv import InputError
from evodiv.measures.sources import community_of

_LARGEST_DIRECT = 1000  # phenotypes
_METHODS = ("exact", "low-rank", "separable", "compact")


def baseline(method: str, run: evodiv.Run) -> float:
    moments = run.moments[:: max(len(run.moments) // 3, 1)]
    communities = (community_of(run, run.snapshot(moment)) for moment in moments)
    return float(np.mean([seconds_per_sum(method, *community) for community in communities]))


def beside_baselines(chosen: Case, rounds: int) -> dict[str, Any]:
    rows = []
    for _ in range(rounds):
        seconds, run = timed(chosen.keys, chosen.generations)
        size = run.series["phenotypes"].mean()
        row = {"phenotypes": size, "us": 1e6 * seconds}
        for method in ("cached", "direct", "pairs") if size < _LARGEST_DIRECT else ("cached",):
            theirs = baseline(method, run)
            row |= {f"{method} us": 1e6 * theirs, f"x {method}": theirs / seconds}
        if size > _LARGEST_DIRECT:
            row["x 2 threads"] = seconds / timed(chosen.keys, chosen.generations, threads=2)[0]
        rows.append(row)
    table = pd.DataFrame(rows)
    spread = {"x cached, least": table["x cached"].min(), "most": table["x cached"].max()}
    return {"method": run.summary["last_summation"], **table.median().to_dict(), **spread}


def beside_forced_methods(chosen: Case, rounds: int) -> dict[str, Any]:
    """Each method's time as a multiple of the automatic choice's. NaN where it cannot serve."""

    def relative(method: str, generations: int) -> float:
        seconds, run = timed(chosen.keys, generations, summation=method)
        served = run.summary["last_summation"] == method
        return seconds / timed(chosen.keys, generations)[0] if served else np.nan

    # Where the compact sum is chosen, a factor is as large as the matrix and takes minutes to find.
    full_rank = timed(chosen.keys, 1)[1].summary["last_summation"] == "compact"
    methods = [method for method in _METHODS if not (full_rank and method == "low-rank")]
    row = {method: relative(method, chosen.generations // 10) for method in methods}
    for method in [method for method, ratio in row.items() if ratio < 2]:
        row[method] = np.median([relative(method, chosen.generations) for _ in range(rounds)])
    return row


def benchmark(*names: str, methods: bool = False, rounds: int = 5) -> int:
    """Time whole generations of the evolutionary engine.

    Parameters
    ----------
    names
        Cases to time, such as beta=45 or d=3. All, if none is given.
    methods
        Compare the automatic choice of method with each forced one, instead of with the baselines.
    rounds
        How many times to repeat each comparison.
    """
    if unknown := [name for name in names if name not in NAMES]:
        raise InputError(f"No case is called {unknown[0]!r}. Choose from: {', '.join(NAMES)}.")
    compare, rows = beside_forced_methods if methods else beside_baselines, {}
    with threadpool_limits(1):
        for name in names or NAMES:
            print(f"Timing {name}", file=sys.stderr, flush=True)
            timed(case(name).keys, 2, threads=2)  # compiles
            rows[name] = compare(case(name), max(rounds, 1))
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.2f}".format, na_rep="-"))
    return 0


if __name__ == "__main__":
    sys.exit(run_command(benchmark, "python -m analysis.benchmarks.engine", None))
