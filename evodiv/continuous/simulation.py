"""The one Simulation of all ecological models in continuous time."""

import hashlib
import time
import warnings
from collections.abc import Sequence

import numpy as np

from evodiv.continuous.integrators.events import count_until, multiples
from evodiv.continuous.integrators.explicit import DormandPrince
from evodiv.continuous.integrators.stepping import Course, Stepper, sample
from evodiv.continuous.integrators.trajectory import Trajectory
from evodiv.continuous.models.base import Model
from evodiv.continuous.models.system import System
from evodiv.model import BATCH_SECONDS, Columns, Floats, Simulation, State, Summary, Tables

_BATCH_VALUES = 2**20


def choose_stepper(system: System, solver: str, tolerance: float) -> Stepper:
    """The integrator that the key `solver` asks for."""
    if solver == "implicit":
        from evodiv.continuous.integrators.implicit import Rosenbrock

        return Rosenbrock(system, tolerance)
    return DormandPrince(system, tolerance) if solver == "explicit" else system.stepper(tolerance)


class Integration(Simulation):
    """Records a model's trajectory on a regular grid of times."""

    def __init__(self, params: Model, state: State | None = None) -> None:
        self.params = params
        self.system = system = params.build()
        start = np.concatenate([system.abundances, system.resources])
        with np.errstate(divide="ignore"):
            start[: system.logarithms] = np.log(start[: system.logarithms])
        self.trajectory = Trajectory(
            choose_stepper(system, params.solver, params.tolerance),
            Course.at(0.0, start),
            system.events,
            params.extinction_threshold,
        )
        self.now, self._started = 0.0, False
        if state is not None:
            for name, array in self._arrays().items():
                array[...] = state[name]
            self.now, self.trajectory.handled = state["times"].tolist()
            self._started = bool(state["started"])
            if state["equations"] != _fingerprint(system):
                warnings.warn(
                    f"The equations of {params.model!r} are not those that this run began with. "
                    "Restore them, or start a new run.",
                    stacklevel=2,
                )
            self._note_outcome()

    def advance(self) -> Tables:
        if not self._started:
            self._started = True
            self._note_outcome()
            return self._tables(np.zeros(1), *(levels[None] for levels in self.levels()))
        if self.outcome or self.now >= self.params.duration:
            return {}
        interval, duration = self.params.snapshot_interval, self.params.duration
        first, last = count_until(interval, self.now) + 1, count_until(interval, duration)
        stop = min(last + 1, first + max(_BATCH_VALUES // self.trajectory.course.state.size, 1))
        grid = multiples(interval, np.arange(first, stop, dtype=np.float64))
        times = np.append(grid, duration) if stop > last else grid
        states = self.trajectory.follow(times, time.monotonic() + BATCH_SECONDS)[: grid.size]
        self.now = min(self.trajectory.end, float(times[-1]))
        self._note_outcome()
        return self._tables(grid[: len(states)], *self.system.split(states))

    def provisional(self) -> Tables:
        interval = self.params.snapshot_interval
        if self._started and self.now == multiples(interval, count_until(interval, self.now)):
            return self.system.tables()
        present = self._tables(np.array([self.now]), *(levels[None] for levels in self.levels()))
        return present | self.system.tables()

    def state(self) -> State:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        times = np.array([self.now, self.trajectory.handled])
        marks = {"started": np.array(self._started), "equations": _fingerprint(self.system)}
        return arrays | marks | {"times": times}

    def summary(self) -> Summary:
        abundances, resources = self.levels()
        return {
            "species": self._richness(abundances),
            "total_abundance": float(abundances.sum()),
            **self.system.summary(abundances, resources),
        }

    def progress(self) -> str:
        return f"{self._richness(self.levels()[0])} species"

    def present(self) -> Floats:
        """The integrator's state at `now`: ln N, and then the resources."""
        clock, state, curve = self.trajectory.course
        if self.outcome:
            return state.copy()
        row = np.empty((1, state.size))
        sample(clock, curve, np.array([self.now]), row, 0)
        return row[0]

    def levels(self) -> tuple[Floats, Floats]:
        """The abundances and resources at `now`."""
        if self.now == 0:
            return self.system.abundances.copy(), self.system.resources.copy()
        return self.system.split(self.present())

    def _arrays(self) -> dict[str, Floats]:
        changing = {f"system_{name}": array for name, array in self.system.changing.items()}
        return self.trajectory.course._asdict() | changing

    def _note_outcome(self) -> None:
        """The integrator may be a step past the run's end. What it met there has yet to happen."""
        if self._started and self.now == self.trajectory.end:
            self.outcome = self.trajectory.outcome

    def _richness(self, abundances: Floats) -> int:
        most = abundances.reshape(self.system.patches, -1).max(axis=0)
        return int((most > self.params.richness_threshold).sum())

    def _tables(self, times: Floats, abundances: Floats, resources: Floats) -> Tables:
        if not times.size:
            return {}
        tables = {"abundances": _columns(times, self.system.species_names, abundances)}
        if self.system.resource_names:
            recorded = self.system.recorded_resources(abundances, resources)
            tables["resources"] = _columns(times, self.system.resource_names, recorded)
        return tables


def _fingerprint(system: System) -> Floats:
    """A number that changes with a user's equations. Ours are covered by `results_version`."""
    function = getattr(system.equations, "py_func", system.equations)
    if function.__module__.startswith("evodiv."):
        return np.zeros(())
    code = function.__code__
    numbers = [value for value in code.co_consts if isinstance(value, int | float)]
    digest = hashlib.sha256(repr((code.co_code, code.co_names, numbers)).encode())
    return np.array(float(int(digest.hexdigest()[:12], 16)))


def _columns(times: Floats, names: Sequence[str], rows: Floats) -> Columns:
    return {"time": times} | dict(zip(names, np.ascontiguousarray(rows.T), strict=True))
