"""The cluster model against the full one, and its growth with the number of traits.

Every run has the defaults, one thread and a fresh process.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import evodiv
from analysis.command import run_command
from evodiv import measures
from evodiv.config import resolve
from evodiv.running.loop import execute

SATURATED_AT_FOUR = 580


def measure(keys: dict[str, Any], folder: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The run's series with the seconds at which each row was reached, and its totals."""
    with threadpool_limits(1):
        for summation in ("exact", "compact", "low-rank", "separable"):  # loads the compiled code
            evodiv.simulate(keys, generations=4000, summation=summation)
        marks, start = [(0.0, 0.0)], time.perf_counter()
        run = execute(
            resolve(keys | {"threads": 1}),
            folder,
            on_progress=lambda progress: marks.append((progress.now, time.perf_counter() - start)),
        )
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    series = run.series.assign(seconds=np.interp(run.series["generation"], *np.transpose(marks)))
    late = series.iloc[[len(series) * 9 // 10, -1]].diff().iloc[-1]
    totals = {key: run.summary[key] for key in ("species", "phenotypes")}
    totals |= {"seconds": seconds, "ms at the end": 1e3 * late["seconds"] / late["generation"]}
    totals |= {"peak MB": peak * 1024 / 1e6, "saturated": measures.saturation(run)["saturated"][0]}
    return series, totals


def main(*, seed: int = 1, most: int = 5, out: Path | None = None) -> None:
    """Time the cluster model, which takes about half an hour.

    Parameters
    ----------
    seed
        The seed of every run.
    most
        The greatest number of traits to run to the end. With 4, it takes eight minutes.
    out
        A new folder in which to keep the runs.
    """
    cases: dict[str, dict[str, Any]] = {"full-4": {"dimensions": 4, "generations": 2e6}}
    cases |= {f"clusters-{d}": {"model": "clusters", "dimensions": d} for d in range(2, most + 1)}
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        found = {
            name: pool.submit(
                measure, keys | {"seed": seed}, (out or Path(scratch)) / name
            ).result()
            for name, keys in cases.items()
        }
    table = pd.DataFrame({name: totals for name, (_, totals) in found.items()}).T
    print(table.to_string(float_format="{:.4g}".format))
    if most >= 4:
        full, series = found["full-4"][0].iloc[-1], found["clusters-4"][0]
        same, saturated = (
            series.loc[series["species"] >= count, "seconds"].min()
            for count in (full["species"], SATURATED_AT_FOUR)
        )
        print(
            f"d = 4: {full['species']:.0f} species after {same:.2f} s, "
            f"against {full['seconds']:.0f} s: {full['seconds'] / same:.0f} times as fast"
        )
        print(f"d = 4: {SATURATED_AT_FOUR} species after {saturated:.0f} s")
    if most >= 5:
        print(extrapolated(*(found[f"clusters-{d}"] for d in (most - 1, most))))


def extrapolated(*runs: tuple[pd.DataFrame, dict[str, Any]]) -> str:
    """One trait more, if the last two runs' ratios hold once more."""
    before, last = (pd.Series(totals).drop("saturated").astype(float) for _, totals in runs)
    ahead = last**2 / before
    squares = np.array([each["phenotypes"] for each in (before, last, ahead)]) ** 2
    share = (squares[2] - squares[0]) / (squares[1] - squares[0])
    memory = before["peak MB"] + share * (last["peak MB"] - before["peak MB"])
    return (
        f"One trait more, estimated: {ahead['species']:,.0f} species in {ahead['phenotypes']:,.0f} "
        f"points, {ahead['seconds'] / 3600:.1f} hours, at most {memory / 1e3:.1f} GB"
    )


if __name__ == "__main__":
    sys.exit(run_command(main, "python -m analysis.benchmarks.clusters", None))
