"""Kills real runs again and again, reads them meanwhile, and compares them with an undisturbed one.

    python -m analysis.checks.kills [--rounds 5] [--kills 8] [--generations 60000]

Each round evolves the saved two-dimensional community on the low-rank sum, half-way and then in
full. Kills come at random moments, in the middle of a save, and while the parts are being joined.
After some, the newest file is cut short. The exit status is 1 if any table differs in any bit.
"""

import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import evodiv
from analysis.command import run_command
from analysis.needs import COMMUNITY
from evodiv.storage.files import DRAFTS
from evodiv.storage.lock import is_being_written
from evodiv.storage.opening import load_run

KEYS = {"initial": str(COMMUNITY), "summation": "low-rank", "snapshot_interval": 300, "seed": 1}


def is_saving(folder: Path) -> bool:
    return any(folder.glob(DRAFTS)) or any(folder.glob(f"parts/*/{DRAFTS}"))


def kill_when(folder: Path, length: int, is_time: Callable[[], bool]) -> bool:
    """Resume the run and kill it at the given moment. False if it finished first."""
    command = [sys.executable, "-m", "evodiv.run", "--resume", str(folder), "--quiet"]
    command += ["--generations", str(length), "--checkpoint-interval", "0"]
    record = folder / "run.json"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        before = record.stat().st_mtime_ns
        while process.poll() is None and record.stat().st_mtime_ns == before:
            time.sleep(0.02)
        while process.poll() is None and is_being_written(folder) and not is_time():
            time.sleep(0.001)
        caught = is_being_written(folder)
        process.kill()
    if process.returncode > 0:
        sys.exit(f"Resuming failed with status {process.returncode}.")
    return caught


def triggers(
    folder: Path, whole: evodiv.Run, rng: random.Random, tally: Counter[str]
) -> dict[str, Callable[[], bool]]:
    """Moments for one kill, counted from when the process takes up the run."""
    delay, first_asked = rng.uniform(0.0, 0.8), []

    def late() -> bool:
        first_asked.append(time.monotonic())
        return first_asked[-1] - first_asked[0] > delay

    def late_while_reading() -> bool:
        live = load_run(folder)
        rows = live.snapshots[live.snapshots["generation"] < live.now]
        same = rows.equals(whole.snapshots[: len(rows)])
        tally["reads during a run" if same else "WRONG reads during a run"] += 1
        return late()

    return {
        "kills at a random moment": late_while_reading,
        "kills during a save": lambda: late() and is_saving(folder),
    }


def cut_newest_file(folder: Path) -> None:
    files = [folder / "checkpoint.npz", folder / "run.json", *folder.glob("parts/*/*.parquet")]
    newest = max(filter(Path.exists, files), key=lambda path: path.stat().st_mtime_ns)
    newest.write_bytes(newest.read_bytes()[:-100])


def soak(folder: Path, whole: evodiv.Run, kills: int, rng: random.Random) -> Counter[str]:
    tally: Counter[str] = Counter()
    evodiv.simulate(KEYS, folder, generations=1)
    for length in (int(whole.now) // 2 + 1, int(whole.now)):
        for _ in range(kills // 2 - 1):
            kind, is_time = rng.choice(list(triggers(folder, whole, rng, tally).items()))
            if kill_when(folder, length, is_time):
                tally[kind] += 1
                if rng.random() < 0.3:
                    cut_newest_file(folder)
                    tally["newest files cut short"] += 1
                    with warnings.catch_warnings(action="ignore"):
                        evodiv.resume(folder, max_time=0)
        joined = folder / "snapshots.parquet"
        if load_run(folder).status != "finished":
            old = joined.stat().st_mtime_ns
            is_joining = lambda: joined.stat().st_mtime_ns != old  # noqa: B023, E731
            tally["kills while joining"] += kill_when(folder, length, is_joining)
        run = evodiv.resume(folder)
    same = all(run.table(name).equals(whole.table(name)) for name in whole.table_names)
    tally["runs identical" if same else "WRONG runs"] += 1
    return tally


def main(*, rounds: int = 5, kills: int = 8, generations: int = 60_000) -> int:
    whole = evodiv.simulate(KEYS, generations=generations)
    tally: Counter[str] = Counter()
    for number in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            tally += soak(Path(folder), whole, kills, random.Random(number))
    for kind, count in sorted(tally.items()):
        print(f"{count:6}  {kind}")
    return int(any(kind.startswith("WRONG") for kind in tally))


if __name__ == "__main__":
    sys.exit(run_command(main, "python -m analysis.checks.kills", None))
