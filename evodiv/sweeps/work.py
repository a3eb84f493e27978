"""One run of a sweep, carried out in the same way by a local, a Dask or a Slurm worker."""

import contextlib
import pickle
import time
import traceback
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from evodiv.cores import one_core
from evodiv.errors import InputError, RunError
from evodiv.inputs.code import Code
from evodiv.inputs.code_files import as_planned
from evodiv.model import Parameters
from evodiv.running.loop import Listener, execute
from evodiv.running.progress import Progress
from evodiv.storage.files import discard, move, write_text
from evodiv.storage.lock import Busy
from evodiv.storage.manifest import RUNS, error_file
from evodiv.sweeps.identity import digest

THREAD_LIMITS = dict.fromkeys(
    [
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ],
    "1",
)
_PERMITS = ".going-*"
_REPORT_SECONDS = 1.0


class WorkerDied(Exception):
    """A worker's process ended in the midst of a run."""


class Postponed(str):
    """A cause that is no failure of the run: another process has it, or its worker is leaving."""


@dataclass(frozen=True)
class Task:
    folder: Path
    """The sweep's, as an absolute path."""
    name: str
    params: Parameters | bytes
    """They travel pickled, since unpickling may import the user's files."""
    checkpoint_interval: float
    origin: str | None = None
    code: dict[str, Code] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        sealed = self.params if isinstance(self.params, bytes) else cloudpickle.dumps(self.params)
        return vars(self) | {"params": sealed}

    @property
    def key(self) -> str:
        """Tells it from the runs of other sweeps."""
        return digest([str(self.folder), self.name])[:16]


def carry_out(
    task: Task, should_stop: Callable[[], bool], on_progress: Listener | None = None
) -> str | None:
    """Start, resume or extend a run. A failure is noted in the sweep's folder, and returned."""
    try:
        discard(error_file(task.folder, task.name))
        with one_core(), as_planned(s for code in task.code.values() for s in code.sources):
            execute(
                pickle.loads(task.params) if isinstance(task.params, bytes) else task.params,
                task.folder / RUNS / task.name,
                checkpoint_interval=task.checkpoint_interval,
                on_progress=on_progress,
                should_stop=should_stop,
                verify=True,
                origin=task.origin,
                planned=task.code,
            )
    except Busy as error:
        return Postponed(error)
    except (InputError, RunError) as error:
        return note_failure(task.folder, task.name, str(error))
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        return note_failure(task.folder, task.name, cause, traceback.format_exc())
    return None


def note_failure(folder: Path, name: str, cause: str, details: str = "") -> str:
    with contextlib.suppress(OSError):  # the failure may be that the disk is full
        path = error_file(folder, name)
        path.parent.mkdir(exist_ok=True)
        write_text(path, f"{cause}\n\n{details}".strip() + "\n")
    return cause


@dataclass(frozen=True)
class Permit:
    """A hidden folder: workers go on while it exists, and leave word of their progress in it.

    The file system is the one channel that every kind of worker has, and removal works even when
    the disk is full.
    """

    path: Path

    @classmethod
    @contextlib.contextmanager
    def issued(cls, folder: Path) -> Iterator["Permit"]:
        for stale in folder.glob(_PERMITS):
            discard(stale)
        permit = cls(folder / _PERMITS.replace("*", uuid.uuid4().hex[:12]))
        permit.path.mkdir()
        try:
            yield permit
        finally:
            permit.withdraw()

    def withdraw(self) -> None:
        with contextlib.suppress(OSError):  # renamed first, so that no worker can refill it
            move(self.path, gone := Path(f"{self.path}-withdrawn"))
            discard(gone)
        discard(self.path)

    def is_withdrawn(self) -> bool:
        return not self.path.is_dir()

    def shares_done(self) -> dict[str, float]:
        """How much is done of each run that is going, by its last report."""
        shares = {}
        for report in self.path.glob("*"):
            with contextlib.suppress(OSError, ValueError):
                shares[report.name] = float(report.read_bytes())
        return shares

    def carry_out(self, task: Task, leaving: Callable[[], bool] = bool) -> str | None:
        """Work on a run until it ends, the permit is withdrawn, or the worker is `leaving`."""
        if self.is_withdrawn():
            return f"Its worker cannot see {task.folder}. Use a folder that all workers share."
        reported = time.monotonic()

        def report(progress: Progress) -> None:
            nonlocal reported
            if time.monotonic() - reported > _REPORT_SECONDS:
                reported = time.monotonic()
                with contextlib.suppress(OSError):
                    draft = self.path / f".{task.key}"
                    draft.write_bytes(b"%g" % (progress.now / (progress.length or 1)))
                    draft.replace(self.path / task.key)

        try:
            return carry_out(task, lambda: self.is_withdrawn() or leaving(), report)
        finally:
            with contextlib.suppress(OSError):
                (self.path / task.key).unlink()
