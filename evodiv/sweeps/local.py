"""Workers that are fresh processes on this machine."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from evodiv.sweeps.work import THREAD_LIMITS, Permit, Task

_WATCH_SECONDS = 0.1


class LocalWorkers:
    """Each worker is a pool of its own, because a pool dies with any one of its processes.

    They are joblib's, which spawn without running the user's script again, and can be sent the
    functions and models that it defines.
    """

    def __init__(self, jobs: int, permit: Permit) -> None:
        self._jobs, self._permit = jobs, permit
        self._pools: dict[Future[str | None], ProcessPoolExecutor] = {}

    def capacity(self) -> int:
        return self._jobs

    def submit(self, task: Task) -> Future[str | None]:
        pool = self._idle_pool() or ProcessPoolExecutor(
            max_workers=1,
            env=THREAD_LIMITS,
            initializer=_start_worker,
            initargs=(self._permit, os.getpid()),
        )
        with _ctrl_c_blocked():
            future = pool.submit(self._permit.carry_out, task)
        self._pools[future] = pool
        return future

    def _idle_pool(self) -> ProcessPoolExecutor | None:
        for future in [future for future in self._pools if future.done()]:
            pool = self._pools.pop(future)
            if future.exception() is None:
                return pool
            pool.shutdown(kill_workers=True)
        return None

    def drain(self) -> None:
        wait(self._pools)

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A new process inherits the block, so Ctrl-C cannot make it print a traceback as it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(permit: Permit, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sweep hears Ctrl-C, and tells its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    threading.Thread(target=_watch, args=(permit, parent), daemon=True).start()


def _watch(permit: Permit, parent: int) -> None:
    """Make this worker save and leave once the sweep stops or is killed, even while compiling."""
    with contextlib.suppress(psutil.NoSuchProcess):
        sweep = psutil.Process(parent)
        while not permit.is_withdrawn() and sweep.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    signal.raise_signal(signal.SIGTERM)
