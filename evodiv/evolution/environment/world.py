"""A community in an environment, with all that the compiled loop needs to move it on."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.pointers import call
from evodiv.errors import RunError
from evodiv.evolution.biology.phenotypes import with_room
from evodiv.evolution.biology.rules import Life, life_of
from evodiv.evolution.environment import engine
from evodiv.evolution.environment.conditions import Balance, Conditions, Probes
from evodiv.evolution.environment.functions import Ecology
from evodiv.evolution.environment.habitat import IMPACT_FAULT, PROGRESS, Habitat
from evodiv.evolution.environment.stepping import STAGES
from evodiv.evolution.models.environments import Environmental
from evodiv.evolution.population import Population, fields_of, set_fields
from evodiv.model import Floats, State, Summary, Tables

_OUTCOMES = {engine.EXTINCT: "extinct", engine.UNBOUNDED: "unbounded"}
_MOST_VALUES = 2**26  # in a history
_SETTLING = 300  # generations, before an equilibrium is solved for


class EnvironmentWorld(Population):
    params: Environmental
    biology: Ecology

    def __init__(self, params: Environmental, state: State | None = None) -> None:
        ecology = Ecology(params)
        self.resources = ecology.resources
        super().__init__(params, ecology, Life(**life_of(params, ecology.timed)), state)

    def _begin(self, rules: Life) -> None:
        super()._begin(rules)
        self.resources, self._peaks = self.resources.copy(), np.abs(self.resources)
        self._progress = np.array([(0.0, 0.01, 0)], PROGRESS)[0]
        self._history = np.zeros((0, 2 + self.biology.variables + len(self.resources)))

    def _founders(self) -> tuple[Floats, Floats]:
        traits, density = super()._founders()
        special = self.params._founder() if self.params.initial is None else None
        return traits if special is None else special[None], density

    def _house(self, living: dict[str, NDArray[Any]], room: int) -> None:
        self.phenotypes = with_room(self.tally, living, room, 0)
        ecology, size = self.biology, len(self.resources)
        self.habitat = Habitat(
            progress=self._progress,
            **{key: ecology.addresses.get(key, 0) for key in ("impact", "growth", "supply")},
            continuous=ecology.continuous,
            timed_impact=ecology.bound["impact"].timed,
            tolerance=getattr(self.params, "tolerance", 0.0),
            resources=self.resources,
            peaks=self._peaks,
            rows=np.zeros((room, self.params.dimensions + ecology.variables)),
            conditions=np.zeros(self._history.shape[1] - 1),
            stages=np.zeros((STAGES, room + size)),
            matrices=np.zeros((2 * size, size)),
            history=self._history,
            exposure=np.zeros(room),
        )
        self.note_moves()

    def note_moves(self) -> None:
        rows, count = self.habitat.rows, self.count
        rows[:count, : self.params.dimensions] = self.phenotypes.traits[:, :count].T
        self.habitat.conditions[0] = self.rules.clock[0]
        if not call(self.habitat.impact, rows, count, self.rules.clock):
            self.probes.fail(
                IMPACT_FAULT, rows[:count, : self.params.dimensions], self.probes.impacts
            )

    @cached_property
    def probes(self) -> Probes:
        start = self.params.initial
        founder = self.space.start if start is None else self.space.confined(start.values[0, :-1])
        return Probes(self.biology, self.habitat, self.space, self.rules.clock, founder)

    def run_until(self, generation: int, deadline: float = math.inf) -> None:
        self.drive(generation, deadline)

    def drive(self, generation: int, deadline: float) -> None:
        while self.generation < generation and self.outcome is None:
            status = engine.evolve(self.phenotypes, self.habitat, self.rules, self.rng, generation)
            if self.rules.changing:
                self.rules.clock[0] = self.time
            self.outcome = _OUTCOMES.get(status)
            self.biology.raise_fault(self.tally)
            if status == engine.NO_ROOM:
                self.tally["headroom"] = 2
                self._make_room()
            elif status == engine.HISTORY_FULL:
                self._lengthen_history(2 * len(self._history))
            if time.perf_counter() > deadline:
                return

    def _lengthen_history(self, rows: int) -> None:
        if rows * self._history.shape[1] > _MOST_VALUES:
            raise RunError(
                "The ecology takes too many steps for its history to be kept. Average over fewer "
                "generations, shorten the window, or raise the tolerance."
            )
        self._history = np.pad(
            self._history[:rows], ((0, max(rows - len(self._history), 0)), (0, 0))
        )
        self.habitat = replace(self.habitat, history=self._history)

    def begin_history(self) -> None:
        """From now on, record the conditions afresh, and keep the dead in their slots."""
        if not len(self._history):
            self._lengthen_history(1024)
        self._progress["recorded"] = 0
        self.habitat.exposure[:] = 0

    def recorded(self) -> Conditions:
        history = self._history[: self._progress["recorded"]]
        means = self.habitat.exposure[: self.count] / (history[:, 0].sum() or 1.0)
        traits = self.phenotypes.traits[:, : self.count].T.copy()
        return Conditions.of(self.probes, traits, history, means, self.rules.changing)

    def observed(self, generations: int, check: Callable[[], object] = bool) -> Conditions:
        self.begin_history()
        stop = self.generation + generations
        while self.generation < stop and self.outcome is None:
            check()
            self.drive(stop, time.perf_counter() + 0.1)
        return replace(self.recorded(), check=check)

    def settled(
        self, traits: Floats, generations: int, passing: bool = False
    ) -> "EnvironmentWorld":
        """These residents by themselves, after so long."""
        total = self.phenotypes.density.sum() or 0.5
        twin = self.frozen(traits, np.full(len(traits), total / len(traits)), passing)
        twin.observed(generations)
        return twin

    def balance(self, traits: Floats) -> Floats | None:
        """The densities and resources at an equilibrium of all these residents, if one is found."""
        if len(traits) > self.biology.variables:  # they cannot all be at rest
            return None
        twin = self.settled(traits, _SETTLING)
        last = twin.observed(_SETTLING // 3)
        means = last.history[:, 0] @ last.history[:, 2 + self.biology.variables :]
        return (
            None if twin.outcome else Balance(self.probes, traits).solved(np.r_[last.means, means])
        )

    def resting(self, traits: Floats) -> Conditions | None:
        state, balance = self.balance(traits), Balance(self.probes, traits)
        return balance.conditions(state) if state is not None and balance.is_stable(state) else None

    def findings(self) -> Summary:
        return {"mean_resource": float(self.resources.mean())} if len(self.resources) else {}

    def tables(self) -> Tables:
        order, now = self.living(), self.phenotypes
        environment = now.density[order] @ self.probes.impacts(now.traits[:, order].T)
        return {
            name: {"generation": np.array([self.generation])}
            | {f"{name[0].upper()}{k}": np.array([value]) for k, value in enumerate(values, 1)}
            for name, values in (("environment", environment), ("resources", self.resources))
            if len(values)
        }

    def state(self) -> State:
        own = {"resources": self.resources, "peaks": self._peaks, "exposure": self.habitat.exposure}
        own["conditions"] = self._history[: self._progress["recorded"]]
        return super().state() | {name: array.copy() for name, array in own.items()}

    def _notes(self) -> dict[str, Any]:
        return super()._notes() | {
            "progress": fields_of(self._progress),
            "rows": len(self._history),
        }

    def _restore(self, state: State, notes: dict[str, Any]) -> None:
        set_fields(self._progress, notes["progress"])
        self.resources[:], self._peaks[:] = state["resources"], state["peaks"]
        self._history = state["conditions"]
        super()._restore(state, notes)
        self._lengthen_history(notes["rows"])
        self.habitat.exposure[:] = state["exposure"]
