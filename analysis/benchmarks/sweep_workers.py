"""The throughput of a sweep with two local workers, against one. The target is 1.8 times.

    python -m analysis.benchmarks.sweep_workers [--runs 8] [--generations 2e6]

Each run evolves the saved two-dimensional community. The times are of whole sweeps: starting the
workers, saving and the summary are included, and compiling is not.
"""

import sys
import tempfile
import time

from analysis.command import run_command
from analysis.needs import COMMUNITY
from evodiv.sweeps import sweep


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


def main(*, runs: int = 8, generations: float = 2e6) -> None:
    timed(1, 1, 2000)  # fills the cache of compiled code
    one, two = (timed(jobs, runs, generations) for jobs in (1, 2))
    for jobs, (seconds, inside, _) in enumerate((one, two), 1):
        print(f"{jobs} worker(s): {seconds:5.1f} s, with {inside:5.1f} s inside runs")
    print(f"throughput: {one[0] / two[0]:.2f} times; identical results: {one[2] == two[2]}")


if __name__ == "__main__":
    sys.exit(run_command(main, "python -m analysis.benchmarks.sweep_workers", None))
