"""Workers that are fresh processes on this machine."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import psutil
from joblib.externals.loky.backend.process import LokyProcess

from evodiv.sweeps.work import THREAD_LIMITS, Permit, Task, WorkerDied

_WATCH_SECONDS = 0.1
_FILES_EACH = 2  # that a worker keeps open in the sweep's process: its pipe and its sentinel
_FILES_SPARE = 32


class _Worker:
    """A process of joblib's kind, which is spawned without running the user's script again."""

    def __init__(self, permit: Permit) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        arguments = (theirs, permit, os.getpid())
        self._process = LokyProcess(target=_serve, args=arguments, env=THREAD_LIMITS)
        with theirs, _ctrl_c_blocked():
            self._process.start()

    def carry_out(self, task: Task) -> str | None:
        try:
            self._pipe.send(task)
            return self._pipe.recv()
        except (EOFError, OSError):
            self._process.join(1)
            raise WorkerDied(f"Its exit status was {self._process.exitcode}.") from None

    def kill(self) -> None:
        with contextlib.suppress(psutil.Error):
            if self._process.is_alive():
                psutil.Process(self._process.pid).kill()

    def close(self) -> None:
        self.kill()
        self._process.join()
        self._pipe.close()


class LocalWorkers:
    """Each worker has a pipe and a waiting thread of its own, so that it can die alone."""

    def __init__(self, jobs: int, permit: Permit) -> None:
        self._jobs, self._permit = _within_file_limit(jobs), permit
        self._threads = ThreadPoolExecutor(self._jobs)
        self._workers: dict[Future[str | None], _Worker] = {}

    def capacity(self) -> int:
        return self._jobs

    def submit(self, task: Task) -> Future[str | None]:
        worker = self._idle_worker() or _Worker(self._permit)
        future = self._threads.submit(worker.carry_out, task)
        self._workers[future] = worker
        return future

    def again(self, task: Task, future: Future[str | None]) -> Task | None:
        return None

    def _idle_worker(self) -> _Worker | None:
        for future in [future for future in self._workers if future.done()]:
            worker = self._workers.pop(future)
            if future.exception() is None:
                return worker
            worker.close()
        return None

    def drain(self) -> None:
        wait(self._workers)

    def close(self) -> None:
        for worker in self._workers.values():
            worker.kill()
        self._threads.shutdown()
        for worker in self._workers.values():
            worker.close()


def _within_file_limit(jobs: int) -> int:
    """Raise the limit on open files if need be, as it is on macOS, or else use fewer workers."""
    if sys.platform == "win32":
        return jobs
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    others = psutil.Process().num_fds() + _FILES_SPARE
    needed = others + _FILES_EACH * jobs
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return jobs
    with contextlib.suppress(OSError, ValueError):
        wanted = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        soft = wanted
    if (fitting := max(1, (soft - others) // _FILES_EACH)) < jobs:
        warnings.warn(
            f"The limit of {soft} open files (ulimit -n) allows {fitting} workers, not {jobs}.",
            stacklevel=1,
        )
    return min(fitting, jobs)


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


def _serve(pipe: Any, permit: Permit, parent: int) -> None:
    for name in ("SIGINT", "SIGBREAK"):  # the sweep hears these, and tells its workers
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    threading.Thread(target=_watch, args=(permit, parent), daemon=True).start()
    with contextlib.suppress(EOFError, OSError):  # the sweep has gone
        while True:
            cause = permit.carry_out(pipe.recv())
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            pipe.send(cause)


def _watch(permit: Permit, parent: int) -> None:
    """Make this worker save and leave once the sweep stops or is killed, even while compiling."""
    with contextlib.suppress(psutil.NoSuchProcess):
        sweep = psutil.Process(parent)
        while not permit.is_withdrawn() and sweep.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    signal.raise_signal(signal.SIGTERM)
