"""The slow work behind a figure. Each task's result is stored under a name made from its inputs."""

import dataclasses
import hashlib
import inspect
import json
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import evodiv
from evodiv.api import load_run
from evodiv.config import as_config, read_config, resolve
from evodiv.errors import InputError
from evodiv.model import Parameters
from evodiv.results import Run
from evodiv.runner import execute

REPOSITORY = Path(__file__).resolve().parents[2]
CONFIGS = REPOSITORY / "runs"
OUTPUT = CONFIGS / "output"


class Task(ABC):
    """Work that is done once, kept in a folder `store`, and shared by all figures that need it."""

    seconds: float
    """About how long it takes on one core of the machine named in docs/performance.md."""
    inputs: tuple["Task", ...] = ()
    """The tasks that must be done first."""

    @abstractmethod
    def path(self, store: Path) -> Path:
        """Where the result is kept. Two tasks with one path are the same task."""

    @abstractmethod
    def carry_out(self, store: Path) -> None:
        """Do what is left of the work."""

    @abstractmethod
    def result(self, store: Path) -> Any:
        """Load the finished work."""

    def done(self, store: Path) -> bool:
        return self.path(store).exists()

    def seconds_left(self, store: Path) -> float:
        return 0.0 if self.done(store) else self.seconds


class Group(ABC):
    """Several tasks with one result."""

    inputs: tuple[Task, ...]

    @abstractmethod
    def result(self, store: Path) -> Any:
        """Load the finished work."""


Needs = Mapping[Any, Task | Group]
Results = Mapping[Any, Any]


def tasks_of(needs: Needs) -> list[Task]:
    """The tasks behind some needs, with each group opened."""
    groups = (need.inputs if isinstance(need, Group) else [need] for need in needs.values())
    return [task for group in groups for task in group]


class Simulate(Task):
    """A run of a config under runs/ (or of a dict), with keys overridden. Its result is the `Run`.

    The seed is 1 unless one is given. Runs that differ only in length form a family, in which a
    longer one sets out from a copy of a shorter one.
    """

    def __init__(self, config: str | Mapping[str, Any], *, seconds: float, **overrides: Any):
        self.config, self.seconds, self.overrides = config, seconds, overrides

    @cached_property
    def parameters(self) -> Parameters:
        if isinstance(self.config, str):
            keys, folder = read_config(CONFIGS / self.config), (CONFIGS / self.config).parent
        else:
            keys, folder = dict(self.config), CONFIGS
        keys = {key: value for key, value in keys.items() if key not in ("sweep", "replicates")}
        return resolve({"seed": 1, **keys}, self.overrides, folder)

    @cached_property
    def family(self) -> str:
        keys = as_config(self.parameters)
        del keys[self.parameters.length_key]
        return f"{self.parameters.model}-{digest(keys, self.parameters.results_version)}"

    def path(self, store: Path) -> Path:
        return store / "simulations" / f"{self.family}_{self.parameters.length:.15g}"

    def done(self, store: Path) -> bool:
        run = _stored_run(self.path(store))
        # A fresh copy of a shorter run also calls itself finished.
        return run is not None and (run.status, run.length) == ("finished", self.parameters.length)

    def seconds_left(self, store: Path) -> float:
        if self.done(store):
            return 0.0
        run = _stored_run(self.path(store)) or self._shorter_run(store)
        return self.seconds * (1 - (run.now / self.parameters.length if run else 0))

    def carry_out(self, store: Path) -> None:
        path = self.path(store)
        if not path.exists() and (shorter := self._shorter_run(store)):
            shutil.copytree(str(shorter.path), draft_of(path)).rename(path)
        execute(self.parameters, path)

    def result(self, store: Path) -> Run:
        return load_run(self.path(store))

    def _shorter_run(self, store: Path) -> Run | None:
        family = map(_stored_run, self.path(store).parent.glob(f"{self.family}_*"))
        finished = [run for run in family if run and run.status == "finished"]
        shorter = [run for run in finished if run.length < self.parameters.length]
        return max(shorter, key=lambda run: run.length, default=None)


class Compute(Task):
    """A call of a module-level function that returns a DataFrame, which is its result.

    An argument that is a task is replaced by its result. The call is repeated when the arguments,
    the function's own source or evodiv's version change.
    """

    suffix = ".parquet"

    def __init__(self, function: Callable[..., Any], *, seconds: float, **arguments: Any):
        self.function, self.seconds, self.arguments = function, seconds, arguments
        self.inputs = tuple(value for value in arguments.values() if isinstance(value, Task))

    @cached_property
    def _name(self) -> str:
        key = digest(self.arguments, inspect.getsource(self.function), evodiv.__version__)
        return f"{self.function.__name__.strip('_')}-{key}{self.suffix}"

    def path(self, store: Path) -> Path:
        return store / "computed" / self._name

    def carry_out(self, store: Path) -> None:
        arguments = {
            name: value.result(store) if isinstance(value, Task) else value
            for name, value in self.arguments.items()
        }
        draft = draft_of(self.path(store))
        self._write(draft, arguments)
        draft.replace(self.path(store))

    def result(self, store: Path) -> Any:
        return pd.read_parquet(self.path(store))

    def _write(self, path: Path, arguments: dict[str, Any]) -> None:
        self.function(**arguments).to_parquet(path)


class Film(Compute):
    """A video of a run, with the options of `save_video`. Its result is the file's path."""

    def __init__(self, source: Simulate, suffix: str = ".mp4", *, seconds: float, **options: Any):
        from evodiv.plots import save_video

        super().__init__(save_video, seconds=seconds, source=source, **options)
        self.suffix = suffix

    def result(self, store: Path) -> Path:
        return self.path(store)

    def _write(self, path: Path, arguments: dict[str, Any]) -> None:
        self.function(path=path, **arguments)


def digest(*values: Any) -> str:
    """A short name for values that is the same in every process."""

    def plain(value: Any) -> Any:
        if isinstance(value, Task):
            return value.path(Path()).as_posix()
        if dataclasses.is_dataclass(value):
            return vars(value)
        if isinstance(value, pd.DataFrame):
            return value.to_dict("split")
        return value.tolist() if hasattr(value, "tolist") else repr(value)

    text = json.dumps(values, sort_keys=True, default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def draft_of(path: Path) -> Path:
    """Where to write what is then renamed to `path`, so that a kill leaves no half result."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f"draft-{os.getpid()}-{path.name}")


def _stored_run(path: Path) -> Run | None:
    try:
        return load_run(path) if path.exists() else None
    except InputError:  # Killed before its first save; `execute` reports anything worse.
        return None
