"""The throughput of a sweep with two local workers, against one. The target is 1.8 times.

    python -m analysis.benchmarks.sweep_workers [--runs 8] [--generations 2e6]

Each run evolves the saved two-dimensional community. The times are of whole sweeps: starting the
workers, saving and the summary are included, and compiling is not.
"""

import argparse
import tempfile
import time
from pathlib import Path

from evodiv.sweeps import sweep

COMMUNITY = Path(__file__).parents[2] / "runs/data/community_2d.csv"


def timed(jobs: int, runs: int, generations: float) -> tuple[float, float, str]:
    """Seconds for the sweep, seconds spent inside its runs, and its summary."""
    config = {"initial": COMMUNITY, "generations": generations, "replicates": runs, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = sweep(config, folder, jobs=jobs)
        seconds = time.perf_counter() - began
        if result.status != "finished":
            raise SystemExit(result.describe())
        return seconds, sum(run.seconds for run in result.runs()), result.summary.to_csv()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--generations", type=float, default=2e6)
    arguments = parser.parse_args()
    timed(1, 1, 2000)  # fills the cache of compiled code
    one, two = (timed(jobs, arguments.runs, arguments.generations) for jobs in (1, 2))
    for jobs, (seconds, inside, _) in enumerate((one, two), 1):
        print(f"{jobs} worker(s): {seconds:5.1f} s, with {inside:5.1f} s inside runs")
    print(f"throughput: {one[0] / two[0]:.2f} times; identical results: {one[2] == two[2]}")


if __name__ == "__main__":
    main()
