"""Time and memory from 500 to 50,000 phenotypes: python -m analysis.benchmarks.engine_scaling

An evolved community is thinned out, or its phenotypes are split into close relatives that share
their density. Each size is run to a folder for a few seconds, in a process of its own.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.benchmarks.engine_cases import THREE_TRAITS, case, timed
from evodiv.config import resolve
from evodiv.running.loop import execute

SIZES = (500, 1500, 5000, 15_000, 50_000)
SECONDS = 3


def resized(community: pd.DataFrame, size: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    rows = community.iloc[np.resize(rng.permutation(len(community)), size)].copy()
    traits = rows.columns.drop("density")
    rows[traits] += rng.normal(0, 0.005, (size, len(traits)))
    return rows.assign(density=rows["density"] * min(len(community) / size, 1))


def measure(community: pd.DataFrame) -> dict[str, float | str]:
    timed(THREE_TRAITS, 2)  # loads the compiled code
    # With no mutants and next to no merging or extinction, the community keeps its size.
    steady = {"mutation_rate": 0, "merge_distance": 1e-9, "extinction_threshold": 1e-250}
    params = resolve({"initial": community, "seed": 1, "generations": 1e9, **steady})
    marks: list[tuple[float, float]] = []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        start = time.perf_counter()
        run = execute(
            params,
            folder,
            on_progress=lambda progress: marks.append((time.perf_counter(), progress.now)),
            should_stop=lambda: len(marks) > 5 and marks[-1][0] - marks[1][0] > SECONDS,
        )
        seconds, generations = np.subtract(marks[-1], marks[1])
        return {
            "phenotypes": run.summary["phenotypes"],
            "method": run.summary["last_summation"],
            "start s": marks[0][0] - start,
            "ms": 1e3 * seconds / generations,
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        }


def main() -> None:
    communities = {3: pd.read_csv(THREE_TRAITS["initial"]), 10: case("d=10").keys["initial"]}
    rows = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for d, community in communities.items():
            results = pool.map(measure, [resized(community, size) for size in SIZES])
            rows += [{"d": d, **result} for result in results]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
