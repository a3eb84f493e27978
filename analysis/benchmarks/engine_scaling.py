"""Time and memory up to the limit of phenotypes: python -m analysis.benchmarks.engine_scaling

An evolved community is thinned out, or its phenotypes are split into close relatives that share
their density. Each size is run to a folder for a few seconds, in a process of its own. The wait is
the longest time between two chances to stop, setting up the sums and the last save included.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.benchmarks.engine_cases import CASES, timed
from evodiv.config import resolve
from evodiv.running.loop import execute
from evodiv.running.progress import Progress

SIZES = (1500, 5000, 15_000, 25_000, 35_000, 50_000, 100_000, 199_000)
SECONDS = 3


def resized(community: pd.DataFrame, size: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    rows = community.iloc[np.resize(rng.permutation(len(community)), size)].copy()
    traits = rows.columns.drop("density")
    rows[traits] += rng.normal(0, 0.005, (size, len(traits)))
    return rows.assign(density=rows["density"] * min(len(community) / size, 1))


def measure(community: pd.DataFrame) -> dict[str, float | str]:
    for name in ("d=2", "d=3", "d=10"):
        timed(CASES[name].keys, 2)  # loads the compiled code
    # With no mutants and next to no merging or extinction, the community keeps its size.
    steady = {"mutation_rate": 0, "merge_distance": 1e-9, "extinction_threshold": 1e-250}
    params = resolve({"initial": community, "seed": 1, "generations": 1e9, "threads": 1, **steady})
    chances, reached = list[float](), dict[float, float]()

    def note(progress: Progress) -> None:
        chances.append(time.perf_counter())
        if progress.now:
            reached.setdefault(progress.now, chances[-1])

    def long_enough() -> bool:
        return len(reached) > 1 and max(reached.values()) - min(reached.values()) > SECONDS

    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        run = execute(params, folder, on_progress=note, should_stop=long_enough)
        return {
            "phenotypes": run.summary["phenotypes"],
            "method": run.summary["last_summation"],
            "ms": 1e3 * np.ptp(list(reached.values())) / np.ptp(list(reached)),
            "wait s": np.diff([*chances, time.perf_counter()]).max(),
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        }


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in ("d=3", "d=10"):
            community = pd.read_csv(CASES[name].keys["initial"])
            rows = pool.map(measure, [resized(community, size) for size in SIZES])
            table = pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format)
            print(f"{name}\n{table}", flush=True)


if __name__ == "__main__":
    main()
