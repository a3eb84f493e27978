"""Carries out the missing tasks in parallel, each once, and says how long that should take."""

import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import joblib
from tqdm import tqdm

from analysis.figures._tasks import Simulate, Task
from evodiv.errors import InputError, RunError
from evodiv.progress import duration


@dataclass(frozen=True)
class Job:
    """Tasks for one worker to do in order: a family of runs, shortest first, or a single task."""

    tasks: list[Task]
    seconds: float


class Schedule:
    """The work left to do, in stages, each of which needs only the stages before it."""

    def __init__(self, tasks: Iterable[Task], store: Path, jobs: int | None = None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"--jobs {jobs} is too few. Give 1 or more, or leave it out for all.")
        self.store, self.workers = store, jobs or joblib.cpu_count()
        wanted = {task.path(store): task for task in _with_inputs(tasks)}
        missing = [task for task in wanted.values() if not task.done(store)]
        self.reused, self.missing = len(wanted) - len(missing), len(missing)
        self.stages = [
            self._jobs([task for task in missing if _depth(task) == depth])
            for depth in sorted({_depth(task) for task in missing})
        ]

    @property
    def seconds(self) -> float:
        """The expected wall-clock time, when each job goes to the first free worker."""
        total = 0.0
        for stage in self.stages:
            loads = [0.0] * min(self.workers, len(stage))
            for job in stage:
                loads[loads.index(min(loads))] += job.seconds
            total += max(loads)
        return total

    def describe(self) -> str:
        if not self.missing:
            return f"Simulations and computations: all {self.reused} are stored."
        return (
            f"Simulations and computations: {self.missing} to run or resume, {self.reused} stored. "
            f"Expect about {duration(self.seconds)} with --jobs {self.workers}."
        )

    def carry_out(self) -> bool:
        """Do it all, and say whether it all worked. A failure is reported, and stops no other."""
        try:
            self.store.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            reason = f"--out {self.store}: {error.strerror}"
            raise InputError(f"{reason}. Give a folder that you may write to.") from None
        failures: list[str] = []
        jobs = [job for stage in self.stages for job in stage]
        layout = "{percentage:3.0f}% |{bar}| {elapsed} elapsed, {remaining} left"
        total = sum(job.seconds for job in jobs)
        with (
            tqdm(total=total, bar_format=layout, smoothing=0, disable=not jobs or None) as bar,
            joblib.parallel_config("loky", inner_max_num_threads=1),
        ):
            finished = 0
            for stage in self.stages:
                workers = min(self.workers, len(stage))
                pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
                for job, failed in pool(joblib.delayed(_work)(job, self.store) for job in stage):
                    failures += failed
                    finished += len(job.tasks)
                    bar.update(job.seconds)
                    if bar.disable:
                        name = job.tasks[-1].path(self.store).relative_to(self.store)
                        print(f"{finished}/{self.missing} {name}", file=sys.stderr, flush=True)
        for failure in failures:
            print(f"Failed: {failure}", file=sys.stderr)
        return not failures

    def _jobs(self, tasks: list[Task]) -> list[Job]:
        """Longest first, so that no worker is left with a long one at the end."""
        jobs = []
        families: dict[str, list[Simulate]] = defaultdict(list)
        for task in tasks:
            if isinstance(task, Simulate):
                families[task.family].append(task)
            else:
                jobs.append(Job([task], task.seconds))
        for family in families.values():
            family.sort(key=lambda task: task.parameters.length)
            jobs.append(Job([*family], family[-1].seconds_left(self.store)))
        return sorted(jobs, key=lambda job: -job.seconds)


def _work(job: Job, store: Path) -> tuple[Job, list[str]]:
    failures = []
    for task in job.tasks:
        try:
            if not all(needed.done(store) for needed in task.inputs):
                raise RunError("something that it needs is missing")
            task.carry_out(store)
        except Exception as error:
            failures.append(f"{task.path(store)}: {type(error).__name__}: {error}")
    return job, failures


def _with_inputs(tasks: Iterable[Task]) -> Iterable[Task]:
    for task in tasks:
        yield from _with_inputs(task.inputs)
        yield task


def _depth(task: Task) -> int:
    return max((1 + _depth(needed) for needed in task.inputs), default=0)
