"""Workers of a Dask cluster, which must share the sweep's folder and have evodiv installed."""

import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from evodiv.errors import InputError
from evodiv.storage.lock import is_being_written
from evodiv.storage.manifest import RUNS
from evodiv.storage.record import read_record
from evodiv.sweeps.work import Permit, Postponed, Task

_CONNECT_SECONDS = 10
# A network file system may take this long to show that the permit is gone.
_DRAIN_SECONDS = 90
_QUEUE = 1000
_BARREN_ROUNDS = 3
_PAUSE_SECONDS = 0.5


def connect(address: str) -> Any:
    """A client of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler = {address!r}: give an address such as tcp://HOST:8786.")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"scheduler = {address!r}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None


class DaskWorkers:
    """When a worker leaves or dies, another resumes its run from the last save.

    Dask gives a task up after a few deaths. We hand it in again, unless several such rounds bring
    no new save: then it is the run that kills its workers.
    """

    def __init__(self, client: Any, permit: Permit) -> None:
        self._executor = client.get_executor(pure=False)
        self._permit = permit
        self._tasks: dict[Future[str | None], Task] = {}
        self._reached: dict[str, float | None] = {}
        self._barren: Counter[str] = Counter()

    def capacity(self) -> int:
        return _QUEUE

    def submit(self, task: Task) -> Future[str | None]:
        future = self._executor.submit(run_of_sweep, self._permit, task)
        self._tasks[future] = task
        future.add_done_callback(lambda done: done.cancelled() or self._tasks.pop(done))
        return future

    def again(self, task: Task, future: Future[str | None]) -> Task | None:
        error = future.exception()
        if error is None:
            return task if isinstance(future.result(), Postponed) else None
        if type(error).__name__ != "KilledWorker":
            return None
        try:
            now = read_record(task.folder / RUNS / task.name).now
        except InputError:
            now = None
        if now != self._reached.get(task.key):
            self._reached[task.key], self._barren[task.key] = now, 0
            return task
        self._barren[task.key] += 1
        sooner = replace(task, checkpoint_interval=task.checkpoint_interval / 6)
        return sooner if self._barren[task.key] < _BARREN_ROUNDS else None

    def drain(self) -> None:
        """Wait for the saves, not for the futures: with no worker left, those would never end."""
        folders = [task.folder / RUNS / task.name for task in list(self._tasks.values())]
        deadline = time.monotonic() + _DRAIN_SECONDS
        while folders and time.monotonic() < deadline:
            time.sleep(0.1)
            folders = list(filter(is_being_written, folders))

    def close(self) -> None:
        for future in list(self._tasks):
            future.cancel()


def run_of_sweep(permit: Permit, task: Task) -> str | None:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded before it can be limited)
    from distributed import get_worker
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # for good: the worker's other threads may be in mid-run at any time
    worker = get_worker()

    def leaving() -> bool:
        return worker.status.name.startswith("clos")

    cause = permit.carry_out(task, leaving)
    if isinstance(cause, Postponed):
        time.sleep(_PAUSE_SECONDS)
    return cause or (Postponed("Its worker has retired.") if leaving() else None)
