"""How fast `evodiv video` renders at 720p, and whether its memory grows with the film's length.

    python -m analysis.benchmarks.video [--frames 300 1500]

The saved default community evolves on, with a snapshot every 50 generations. Speeds are those of
the whole command: starting Python, reading, drawing and encoding. Processor time and peak memory
are those of the command and its ffmpeg together. Other work on the machine slows the clock, but
hardly the processor time.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import evodiv
from analysis.needs import COMMUNITY

INTERVAL = 50
TARGET = 30


def processor_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def film(run: Path, name: str, frames: int) -> tuple[float, float, float]:
    """The seconds on the clock and of processor time, and the peak megabytes of one command."""
    flags = ["--frames", str(frames), "--size", "1280x720", "-o", str(run / name)]
    began, used, peak = time.perf_counter(), processor_seconds(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "evodiv", "video", str(run), *flags],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            # Between fork and exec, a child still looks as large as its parent.
            encoders = [child for child in process.children() if "ffmpeg" in child.name()]
            peak = max(peak, sum(one.memory_info().rss for one in [process, *encoders]))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"evodiv video failed with exit status {process.returncode}")
    return time.perf_counter() - began, processor_seconds() - used, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, nargs="+", default=[300, 1500])
    lengths = parser.parse_args().frames
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run")
        keys = {"initial": COMMUNITY, "snapshot_interval": INTERVAL}
        done = evodiv.simulate(keys, run, seed=1, generations=INTERVAL * max(lengths))
        print(f"{done.series['phenotypes'].mean():.0f} phenotypes; target {TARGET} frames/s")
        print(f"{'format':8}{'frames':>8}{'frames/s':>10}{'frames/CPU s':>14}{'peak MB':>9}")
        for ending in ("mp4", "gif"):
            for frames in lengths:
                seconds, processor, memory = film(run, f"film.{ending}", frames)
                speeds = f"{frames / seconds:10.1f}{frames / processor:14.1f}"
                print(f"{ending:8}{frames:8}{speeds}{memory:9.0f}", flush=True)


if __name__ == "__main__":
    main()
