"""One task of a sweep's Slurm job array: FOLDER TASK_LIST INDEX CHECKPOINT_INTERVAL."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from evodiv.cli import FAILED, STOPPED, tell
from evodiv.errors import InputError

_received: list[int] = []


def main(folder: Path, task_list: str, index: int, checkpoint_interval: float) -> int:
    """Work through this task's runs, and return an exit status."""
    # USR1 announces the time limit. TERM means cancelled or preempted, and Slurm decides what next.
    for warning in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(warning, lambda received, _: _received.append(received))

    from evodiv.progress import Display, number
    from evodiv.sweeps.grid import Grid
    from evodiv.sweeps.manifest import read_manifest
    from evodiv.sweeps.plan import recorded_parameters
    from evodiv.sweeps.results import Sweep, standing, unfinished, write_summary
    from evodiv.sweeps.work import Task, carry_out, note_failure

    manifest = read_manifest(folder)
    grid = Grid(manifest.config, folder)
    names = set((folder / task_list).read_text().splitlines()[index].split())
    entries = [entry for entry in manifest.runs if entry.name in names]
    before, failed = [standing(folder, entry).now for entry in entries], False
    for entry in unfinished(folder, entries):
        if _received:
            break
        tell(f"{entry.name}: from {number(standing(folder, entry).now or 0)}")
        try:
            task = Task(folder, entry.name, recorded_parameters(grid, entry), checkpoint_interval)
            cause = carry_out(task, lambda: bool(_received), Display())
        except InputError as error:
            cause = note_failure(folder, entry.name, str(error))
        tell(f"{entry.name}: {cause or standing(folder, entry).status}")
        failed |= cause is not None

    after = [standing(folder, entry) for entry in entries]
    if _received and any(found.status in ("pending", "stopped") for found in after):
        if signal.SIGTERM in _received:
            tell("Saved, on a signal to end.")
        elif [found.now for found in after] == before:  # requeueing could go on for ever
            tell("The time limit left no time to work. Submit again with a longer --time.")
        else:
            _requeue()
        return STOPPED
    # Each task has saved before it looks, so the last to end is sure to find all the others done.
    if all(standing(folder, e).status in ("finished", "failed") for e in reversed(manifest.runs)):
        write_summary(Sweep(folder, manifest))
    return FAILED if failed else 0


def _requeue() -> None:
    tell("Saved before the time limit; going back into the queue.")
    try:
        # Not SLURM_JOB_ID: one task shares that with the array, and would requeue all of it.
        task = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
        subprocess.run(["scontrol", "requeue", task], check=True)
    except (KeyError, OSError, subprocess.CalledProcessError) as error:
        if signal.SIGTERM not in _received:  # which a successful requeue sends to all of the job
            tell(f"Requeueing failed ({error}). Submit the job again to go on.")


if __name__ == "__main__":
    try:
        sys.exit(main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), float(sys.argv[4])))
    except InputError as error:
        sys.exit(f"Error: {error}")
