"""An ensemble of steady states as a run, whose clock counts the communities solved."""

import time

import numpy as np

from evodiv.continuous.models.consumer_resource.parameters import SteadyStates
from evodiv.continuous.models.consumer_resource.program import Program
from evodiv.continuous.models.consumer_resource.steady import SteadyState, solve
from evodiv.errors import InputError, RunError
from evodiv.model import BATCH_SECONDS, Simulation, State, Summary, Tables

STATISTICS = (
    "survivors",
    "surviving_fraction",
    "packing",
    "resource_fraction",
    "mean_abundance",
    "mean_square_abundance",
    "mean_resource",
    "mean_square_resource",
)


class Ensemble(Simulation):
    """Draws and solves one community after another, each from its own stream of the seed."""

    def __init__(self, params: SteadyStates, state: State | None = None) -> None:
        self.params, self.now = params, 0
        self._means, self._squares = np.zeros((2, len(STATISTICS)))
        if state is not None:
            self.now = int(state["solved"])
            self._means, self._squares = state["means"].copy(), state["squares"].copy()

    def advance(self) -> Tables:
        first, deadline = int(self.now) + 1, time.monotonic() + BATCH_SECONDS
        states: list[SteadyState] = []
        for number in range(first, self.params.communities + 1):
            try:
                states.append(solve(Program(*self.params.community(number), self.params.dynamics)))
            except (InputError, RunError) as error:
                if states:
                    break
                raise RunError(f"Community {number}: {error}") from None
            if time.monotonic() > deadline:
                break
        if not states:
            return {}
        rows = np.array([self._statistics(state) for state in states])
        for row in rows:  # Welford's running mean and sum of squared deviations
            self.now += 1
            deviation = row - self._means
            self._means += deviation / self.now
            self._squares += deviation * (row - self._means)
        clock = {"community": np.arange(first, first + len(states))}
        series = dict(zip(STATISTICS, rows.T.copy(), strict=True))
        tables = {"series": clock | series | {"survivors": rows[:, 0].astype(np.int64)}}
        for table, kind in (("abundances", "species"), ("resources", "resources")):
            columns = np.stack([getattr(state, table) for state in states], axis=1)
            tables[table] = clock | dict(zip(self.params.axes()[kind].names, columns, strict=True))
        return tables

    def provisional(self) -> Tables:
        return {}

    def state(self) -> State:
        solved = np.array(self.now)
        return {"solved": solved, "means": self._means.copy(), "squares": self._squares.copy()}

    def summary(self) -> Summary:
        if not self.now:
            return {}
        means: Summary = dict(zip(STATISTICS, self._means.tolist(), strict=True))
        return means | {"survivors_sd": float(np.sqrt(self._squares[0] / max(self.now - 1, 1)))}

    def progress(self) -> str:
        return f"{self._means[0]:.1f} survivors on average"

    def _statistics(self, state: SteadyState) -> list[float]:
        n, r = state.abundances, state.resources
        survivors = (n > self.params.richness_threshold).sum()
        shares = [survivors / n.size, survivors / r.size, (r > 0).mean()]
        return [survivors, *shares, n.mean(), (n * n).mean(), r.mean(), (r * r).mean()]
