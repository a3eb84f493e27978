"""How quickly the command starts and stops, and how much memory it takes. Needs Linux.

    python -m analysis.benchmarks.command_line [--generations 2e5 1e6]

Times are medians of five. Memory is the peak of a whole command, its picture included, evolving
the saved two-dimensional community with a snapshot every 100 generations.
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from analysis.needs import COMMUNITY

COMMAND = [sys.executable, "-m", "evodiv.run"]


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([*COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def start_and_stop_seconds() -> tuple[float, float]:
    """To the first line of progress, which follows the first batch; and from SIGTERM to exit."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [*COMMAND, "--generations", "1e7", "--seed", "1", "--out", folder]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            if not any(b"generation" in line for line in process.stderr or ()):
                sys.exit("The run did not start.")
            start = time.perf_counter() - began
            time.sleep(1.5)
            began = time.perf_counter()
            process.send_signal(signal.SIGTERM)
        return start, time.perf_counter() - began


def megabytes(generations: str) -> tuple[float, float]:
    """The peak of memory, and the size of the results."""
    with tempfile.TemporaryDirectory() as folder:
        keys = ["--initial", str(COMMUNITY), "--snapshot-interval", "100", "--seed", "1"]
        command = [*COMMAND, *keys, "--generations", generations, "--out", folder, "--quiet"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        written = sum(path.stat().st_size for path in Path(folder).iterdir())
    return usage.ru_maxrss * 1024 / 1e6, written / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--generations", nargs="*", default=["2e5", "1e6"])
    options = parser.parse_args()
    start_and_stop_seconds()  # Fills the cache of compiled code.
    starts, stops = zip(*(start_and_stop_seconds() for _ in range(5)), strict=True)
    print(f"--help                {statistics.median(help_seconds() for _ in range(5)):.2f} s")
    print(f"start to first batch  {statistics.median(starts):.2f} s")
    print(f"SIGTERM to exit       {statistics.median(stops):.2f} s")
    for generations in options.generations:
        peak, written = megabytes(generations)
        print(f"{generations} generations: peak {peak:.0f} MB, results {written:.0f} MB")


if __name__ == "__main__":
    main()
