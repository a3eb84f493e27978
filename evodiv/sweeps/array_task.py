"""One task of a sweep's Slurm job array: FOLDER TASK_LIST INDEX CHECKPOINT_INTERVAL."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from evodiv.errors import FAILED, STOPPED, InputError, tell

_received: list[int] = []


def main(folder: Path, task_list: str, index: int, checkpoint_interval: float) -> int:
    """Work through this task's runs, and return an exit status."""
    # USR1 announces the time limit. TERM means cancelled or preempted, and Slurm decides what next.
    for warning in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(warning, lambda received, _: _received.append(received))

    from evodiv.inputs.tabular import add_accounts
    from evodiv.inputs.units import number
    from evodiv.running.progress import Display
    from evodiv.storage.manifest import read_manifest
    from evodiv.storage.sweep import Sweep, standing, unfinished, write_summary
    from evodiv.sweeps.grid import Grid
    from evodiv.sweeps.plan import fixed_accounts, recorded_parameters
    from evodiv.sweeps.work import Task, carry_out, note_failure

    # A run of a sweep that lies within the folder is listed as SWEEP/RUN.
    words = (folder / task_list).read_text("utf-8").splitlines()[index].split()
    runs = [folder / word for word in words]
    manifests = {home: read_manifest(home) for home in dict.fromkeys(run.parent for run in runs)}
    entries = [(home, e) for home, m in manifests.items() for e in m.runs if home / e.name in runs]
    before, failed = [standing(*pair).now for pair in entries], False
    for home, entry in sorted(entries, key=lambda pair: pair[1].replicate):
        if _received or not unfinished(home, [entry]):
            continue
        tell(f"{entry.name}: from {number(standing(home, entry).now or 0)}")
        try:
            params = recorded_parameters(grid := Grid(manifests[home].config, home), entry)
            add_accounts(params, fixed_accounts(manifests[home]))
            code = grid.marks.code(params)
            task = Task(home, entry.name, params, checkpoint_interval, entry.origin, code)
            cause = carry_out(task, lambda: bool(_received), Display())
        except InputError as error:
            cause = note_failure(home, entry.name, str(error))
        tell(f"{entry.name}: {cause or standing(home, entry).status}")
        failed |= cause is not None
    # Each task has saved before it looks, so the last to end is sure to find all the others done.
    for home, manifest in manifests.items():
        if all(standing(home, e).status in ("finished", "failed") for e in reversed(manifest.runs)):
            write_summary(Sweep(home, manifest))
    after = [standing(*pair) for pair in entries]
    if _received and any(found.status in ("pending", "stopped") for found in after):
        if signal.SIGTERM in _received:
            tell("Saved, on a signal to end.")
        elif [found.now for found in after] == before:  # requeueing could go on for ever
            tell("The time limit left no time to work. Submit again with a longer --time.")
        else:
            _requeue()
        return STOPPED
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
