"""One run of a sweep, carried out in the same way by a local, a Dask or a Slurm worker."""

import contextlib
import shutil
import time
import traceback
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from evodiv.cores import one_core
from evodiv.errors import InputError, RunError
from evodiv.model import Parameters
from evodiv.running.loop import Listener, execute
from evodiv.running.progress import Progress
from evodiv.storage.files import write_text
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


@dataclass(frozen=True)
class Task:
    folder: Path
    """The sweep's, as an absolute path."""
    name: str
    params: Parameters
    checkpoint_interval: float
    origin: str | None = None

    @property
    def key(self) -> str:
        """Tells it from the runs of other sweeps."""
        return digest([str(self.folder), self.name])[:16]


def carry_out(
    task: Task, should_stop: Callable[[], bool], on_progress: Listener | None = None
) -> str | None:
    """Start, resume or extend a run. A failure is noted in the sweep's folder, and returned."""
    try:
        error_file(task.folder, task.name).unlink(missing_ok=True)
        with one_core():
            execute(
                task.params,
                task.folder / RUNS / task.name,
                checkpoint_interval=task.checkpoint_interval,
                on_progress=on_progress,
                should_stop=should_stop,
                origin=task.origin,
            )
    except Busy as error:  # no failure of the run, which someone else is getting on with
        return str(error)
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
            shutil.rmtree(stale, ignore_errors=True)
        permit = cls(folder / _PERMITS.replace("*", uuid.uuid4().hex))
        permit.path.mkdir()
        try:
            yield permit
        finally:
            permit.withdraw()

    def withdraw(self) -> None:
        with contextlib.suppress(OSError):  # renamed first, so that no worker can refill it
            shutil.rmtree(self.path.rename(f"{self.path}-withdrawn"), ignore_errors=True)

    def is_withdrawn(self) -> bool:
        return not self.path.is_dir()

    def shares_done(self) -> dict[str, float]:
        """How much is done of each run that is going, by its last report."""
        shares = {}
        for report in self.path.glob("*"):
            with contextlib.suppress(OSError, ValueError):
                shares[report.name] = float(report.read_text())
        return shares

    def carry_out(self, task: Task) -> str | None:
        """Work on a run until it ends or the permit is withdrawn."""
        if self.is_withdrawn():
            return f"Its worker cannot see {task.folder}. Use a folder that all workers share."
        reported = time.monotonic()

        def report(progress: Progress) -> None:
            nonlocal reported
            if time.monotonic() - reported > _REPORT_SECONDS:
                reported = time.monotonic()
                with contextlib.suppress(OSError):
                    draft = self.path / f".{task.key}"
                    draft.write_text(str(progress.now / (progress.length or 1)))
                    draft.replace(self.path / task.key)

        try:
            return carry_out(task, self.is_withdrawn, report)
        finally:
            with contextlib.suppress(OSError):
                (self.path / task.key).unlink()
