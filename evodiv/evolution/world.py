"""A community of competitors, with all that the compiled loop needs to move it on."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.pointers import call
from evodiv.cores import free_cores
from evodiv.evolution import engine
from evodiv.evolution.biology.niche import locator, with_gaussian
from evodiv.evolution.biology.phenotypes import (
    with_room,
)
from evodiv.evolution.biology.probes import Probes
from evodiv.evolution.biology.rules import Rules, rules_of
from evodiv.evolution.biology.user_biology import UserBiology
from evodiv.evolution.competition import planning, team
from evodiv.evolution.competition.sums import Sums
from evodiv.evolution.equilibrium import Equilibrium
from evodiv.evolution.fitness import Residents
from evodiv.evolution.models.keys import Evolution
from evodiv.evolution.population import Population, fields_of, set_fields
from evodiv.model import Floats, State, Summary

_OUTCOMES = {engine.EXTINCT: "extinct", engine.UNBOUNDED: "unbounded"}


class World(Population):
    """Phenotypes that compete pair by pair. It plans how their competition is summed."""

    params: Evolution
    rules: Rules

    def __init__(self, params: Evolution, state: State | None = None) -> None:
        biology = UserBiology(params)
        super().__init__(params, biology, with_gaussian(rules_of(params, biology)), state)
        if biology.own and self.rules.mutation_rate and self.rules.crushing:
            self._scale_crushing()

    def _scale_crushing(self) -> None:
        """A user's functions may have their own units, for competition and for the load."""
        start = self.params.initial
        here = self.space.start[None] if start is None else start.values[:1, :-1]
        scale = float(self.probes.kernel(here, here)[0, 0]) if self.rules.user_kernel else 1.0
        if self.rules.user_growth and math.isfinite(self.equilibrium.load):
            scale /= self.equilibrium.load
        self.rules = replace(self.rules, crushing=self.rules.crushing * scale)

    def _begin(self, rules: Rules) -> None:
        super()._begin(replace(rules, growth_constants=rules.clock) if rules.user_growth else rules)
        self.plan = planning.new_plan()
        self._sums: Sums | None = None
        self._planning: Iterator[None] | None = None  # a choice of method that has paused

    @property
    def sums(self) -> Sums:
        """The arrays of the method of summation, set up when first needed."""
        self._prepare(math.inf)
        assert self._sums
        return self._sums

    def _house(self, living: dict[str, NDArray[Any]], room: int) -> None:
        """Move into new arrays, for which there are no sums yet."""
        self._sums = self._planning = None
        self.phenotypes = with_room(self.tally, living, room, 1 + self.rules.asymmetric)
        self._locate(moved=False)

    def _locate(self, moved: bool) -> None:
        now = self.phenotypes
        call(locator(now, self.rules), now, self.rules, 0, self.count, moved)

    def run_until(self, generation: int, deadline: float = math.inf) -> None:
        loop = engine.evolve_individuals if self.rules.population_size else engine.evolve
        self._drive(loop, self.rng, generation, deadline)

    def follow(
        self, history: NDArray[np.float32], generation: int, deadline: float = math.inf
    ) -> None:
        """Let the densities alone change, as `engine.follow` describes."""
        self._drive(engine.follow, history, generation, deadline, every_load=len(history) > 1)

    def observed(self, generations: int, check: Callable[[], object] = bool) -> Residents:
        substeps, start = self.rules.substeps, self.generation
        history = np.zeros((1, generations * substeps, self.count), np.float32)
        stride = max(100, 10**8 // self.count**2)
        while self.generation < start + generations and self.outcome is None:
            check()
            self.follow(history, min(self.generation + stride, start + generations))
        in_order = np.roll(history[0], -(start % generations) * substeps, axis=0)
        return Residents(
            self.probes, self.phenotypes.traits[:, : self.count].T.copy(), in_order, check
        )

    def _drive(
        self, loop: Any, argument: Any, generation: int, deadline: float, every_load: bool = False
    ) -> None:
        start = self.generation
        while self.generation < generation and self.outcome is None and self._prepare(deadline):
            # No local name holds the sums, whose memory must be free before the next are made.
            self.sums.progress["every_load"] = every_load
            helpers = self._helpers(generation - self.generation)
            with team.helped(self.phenotypes, self.sums, self.rules, helpers):
                status = loop(self.phenotypes, self.sums, self.rules, argument, generation)
            self.outcome = _OUTCOMES.get(status)
            self.biology.raise_fault(self.tally)
            if status == engine.NEEDS_PLAN:
                self._sums = None
            elif status == engine.LOG_FULL:
                self.family_tree()
            if time.perf_counter() > deadline:
                if status == engine.PAUSED:
                    return
                generation = min(generation, start + 1)

    def _helpers(self, generations: int) -> int:
        """How many more threads pay. A part takes some microseconds for each part that there is."""
        parts = int(self.plan["parts"])
        if parts == 1 or generations * parts**2 < 256:
            return 0
        return min(self.params.threads or free_cores(), parts) - 1

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.biology, self.rules, self.tally)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return Equilibrium(self.probes)

    def note_moves(self) -> None:
        self._locate(moved=True)
        if self._sums is not None:
            planning.note_moves(self.phenotypes, self._sums, self.rules)
        self.biology.raise_fault(self.tally)

    def loads(self, every_load: bool = True) -> Floats:
        """The present loads, by slot: all precise, or as growth will see them."""
        sums = self.sums
        sums.progress["every_load"] = every_load
        engine.set_loads(self.phenotypes, sums, self.rules)
        return self.phenotypes.load[: self.count].copy()

    def _prepare(self, deadline: float) -> bool:
        """Set up the sums if need be. False if that has paused at the deadline."""
        while True:
            if self._sums is None or self.generation >= self.plan["expires"]:
                steps, self._planning = self._planning or self._replan(), None
                for _ in steps:
                    if time.perf_counter() > deadline:
                        self._planning = steps
                        return False
            assert self._sums
            filled = planning.fill(self.phenotypes, self._sums, self.rules, deadline)
            self.biology.raise_fault(self.tally)
            if not filled or self.plan["expires"]:
                return filled

    def _replan(self) -> Iterator[None]:
        """Resize the arrays to the community, and choose the method of summation afresh."""
        self._make_room()
        growth_map = self.biology.bound.get("growth_map")
        fit = self.biology.symmetric and not (growth_map and growth_map.timed)
        fit = fit and (not self.rules.user_kernel or self.probes.definite)
        summation = self.params.summation if fit else "exact"
        plan = np.array([self.plan])[0]  # should memory run out, the old plan is still whole
        self._sums = yield from planning.set_up(self.phenotypes, plan, self.rules, summation)
        self.plan = plan

    def resting(self, traits: Floats) -> Residents | None:
        density = self.equilibrium.densities(traits)
        return (
            None
            if density is None
            else Residents(self.probes, traits, density[None] / self.rules.k0)
        )

    def findings(self) -> Summary:
        return {
            "last_summation": planning.summation_of(self.plan),
            "worst_load_error": float(self.plan["worst_error"]),
            "worst_growth_error": float(self.plan["worst_growth_error"]),
        }

    @property
    def _is_summing(self) -> bool:
        return self._sums is not None and self.generation < int(self.plan["expires"])

    def state(self) -> State:
        return super().state() | (
            planning.saved(self._sums, self.count) if self._sums and self._is_summing else {}
        )

    def _notes(self) -> dict[str, Any]:
        return super()._notes() | {"plan": fields_of(self.plan), "summing": self._is_summing}

    def _restore(self, state: State, notes: dict[str, Any]) -> None:
        set_fields(self.plan, notes["plan"])
        super()._restore(state, notes)
        if notes.get("summing"):  # the sums of results version 1 are not read, but made afresh
            self._sums = planning.restore(self.phenotypes, self.plan, self.rules, state)
