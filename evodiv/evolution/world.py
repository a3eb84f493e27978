"""A community with all that the compiled loop needs to move it on."""

import json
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
from evodiv.errors import InputError, RunError
from evodiv.evolution import engine, genealogy
from evodiv.evolution.biology.growth import loop_address
from evodiv.evolution.biology.niche import locator, with_gaussian
from evodiv.evolution.biology.phenotypes import (
    TALLY,
    living_arrays,
    room_for,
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
from evodiv.inputs.community import MAX_PHENOTYPES
from evodiv.model import Floats, Integers, State

_OUTCOMES = {engine.EXTINCT: "extinct", engine.UNBOUNDED: "unbounded"}


class World:
    """Owns the arrays, and does between batches what compiled code cannot: allocate and plan."""

    def __init__(self, params: Evolution, state: State | None = None) -> None:
        self.params = params
        self.biology = UserBiology(params)
        addresses = self.biology.addresses
        if "growth_map" not in addresses:
            addresses = addresses | {
                "growth_map": loop_address(params.growth(False)),
                "rough_growth_map": loop_address(params.growth(True)),
            }
        self._begin(with_gaussian(rules_of(params, addresses)))
        if state is None:
            self.populate(*self._founders())
        else:
            self._restore(state)

    def _begin(self, rules: Rules) -> None:
        self.rules = rules
        self.rng = np.random.default_rng(self.params.seed)
        self.tally = np.zeros(1, TALLY)[0]
        self.plan = planning.new_plan()
        self.outcome: str | None = None
        self._sums: Sums | None = None
        self._planning: Iterator[None] | None = None  # a choice of method that has paused

    @property
    def generation(self) -> int:
        return int(self.tally["generation"])

    @property
    def count(self) -> int:
        return int(self.tally["count"])

    @property
    def sums(self) -> Sums:
        """The arrays of the method of summation, set up when first needed."""
        self._prepare(math.inf)
        assert self._sums
        return self._sums

    def _founders(self) -> tuple[Floats, Floats]:
        if self.params.initial is None:
            traits = self.rng.uniform(-0.1, 0.1, (1, self.params.dimensions))
            density = np.array([0.5 * self.params.k0])
        else:
            traits, density = self.params.initial.values[:, :-1], self.params.initial.values[:, -1]
        if size := self.rules.population_size:
            density = np.rint(density * size) / size
            if not density.any():
                raise InputError(
                    f"population_size = {size:.0f} leaves no whole individual in the initial "
                    "community. Raise it, or the densities."
                )
        return traits[density > 0], density[density > 0]

    def populate(self, traits: Floats, density: Floats, ids: Integers | None = None) -> None:
        """Replace the community with founders, whose `traits` have a row each."""
        count = len(density)
        ids = np.arange(count) if ids is None else np.asarray(ids, np.int64)
        living = {
            "traits": np.asarray(traits, np.float64).T,
            "density": np.asarray(density, np.float64),
            "inverse_capacity": np.zeros(count),
            "crash_left": np.zeros(count),
            "ids": ids,
            "ancestors": np.full(count, -1),
        }
        self.tally["count"], self.tally["next_id"] = count, ids.max(initial=-1) + 1
        self.tally["births"], self.tally["headroom"] = 0, 1
        self._house(living, room_for(count))
        self._tree = genealogy.founders(ids)
        self.note_moves()

    def _house(self, living: dict[str, NDArray[Any]], room: int) -> None:
        """Move into new arrays, for which there are no sums yet."""
        self._sums = self._planning = None
        self.phenotypes = with_room(self.tally, living, room, 1 + self.rules.asymmetric)
        self._locate(moved=False)

    def _locate(self, moved: bool) -> None:
        now = self.phenotypes
        call(locator(now, self.rules), now, self.rules, 0, self.count, moved)

    def run_until(self, generation: int, deadline: float = math.inf) -> None:
        """Evolve up to a generation, or until the run has an outcome.

        Past the `deadline` of `time.perf_counter`, it pauses at the next chance, which in a very
        large community may come before it has moved at all.
        """
        loop = engine.evolve_individuals if self.rules.population_size else engine.evolve
        self._drive(loop, self.rng, generation, deadline)

    def follow(
        self, history: NDArray[np.float32], generation: int, deadline: float = math.inf
    ) -> None:
        """Let the densities alone change, as `engine.follow` describes."""
        self._drive(engine.follow, history, generation, deadline, every_load=len(history) > 1)

    def observed(self, generations: int, check: Callable[[], object] = bool) -> Residents:
        """Follow the densities for so long, or to an outcome. `check` may interrupt by raising."""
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

    def living(self) -> Integers:
        """The slots of the living, in order of id."""
        slots = np.flatnonzero(self.phenotypes.density[: self.count])
        return slots[np.argsort(self.phenotypes.ids[slots])]

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.biology, self.rules, self.tally)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return Equilibrium(self.probes)

    def frozen(self, traits: Floats, density: Floats) -> "World":
        """Another community under the same functions, which neither mutates nor merges."""
        twin = World.__new__(World)
        twin.params, twin.biology = self.params.model_copy(update={"ancestry": False}), self.biology
        twin._begin(replace(self.rules, mutation_rate=0.0, merge_distance=0.0))
        twin.populate(traits, density)
        return twin

    def replace(self, living: dict[str, NDArray[Any]]) -> None:
        """Put other arrays of RECORDED in the place of the living. Call `note_moves` next."""
        count = self.tally["count"] = len(living["density"])
        if not count < len(self.phenotypes.density) - 1:
            self._house(living, room_for(count))
        for name, values in living.items():
            array = getattr(self.phenotypes, name)
            array[..., :count], array[..., count:] = values, 0
        self.phenotypes.per_capacity[count:] = 0

    def add(self, parents: Integers, traits: Floats, density: Floats) -> None:
        """Add offspring of the phenotypes in these slots. Call `note_moves` next."""
        self.family_tree()  # empties the birth log
        old = living_arrays(self.phenotypes)
        new = {name: array[..., parents] for name, array in old.items()}
        births = np.column_stack([new["ids"], np.full(len(parents), self.generation)])
        new |= {
            "traits": traits.T,
            "density": density,
            "ids": self.tally["next_id"] + np.arange(len(parents)),
        }
        self.tally["next_id"] += len(parents)
        self.replace({name: np.concatenate([old[name], new[name]], axis=-1) for name in old})
        self.phenotypes.birth_log[: len(births)], self.tally["births"] = births, len(births)
        self.family_tree()

    def note_moves(self) -> None:
        """Bring the capacities and the sums up to date, after any traits have changed."""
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
        needed = self.count + int(self.tally["headroom"])
        if needed > MAX_PHENOTYPES:
            raise RunError(
                f"The community would pass the limit of {MAX_PHENOTYPES:,} phenotypes after "
                f"generation {self.generation:,}. Mutate less, or merge more."
            )
        self.family_tree()
        self._house(living_arrays(self.phenotypes), room_for(needed))
        summation = self.params.summation if self.biology.symmetric else "exact"
        plan = np.array([self.plan])[0]  # should memory run out, the old plan is still whole
        self._sums = yield from planning.set_up(self.phenotypes, plan, self.rules, summation)
        self.plan = plan

    def family_tree(self) -> Integers:
        """The pruned tree of the living, in rows of `genealogy.COLUMNS`. Empties the birth log."""
        if self.params.ancestry:
            log = self.phenotypes.birth_log[: self.tally["births"]]
            living = self.phenotypes.ids[: self.count]
            self._tree = genealogy.extended(self._tree, log, self.tally["next_id"], living)
        self.tally["births"] = 0
        return self._tree

    def state(self) -> State:
        """All that is needed to carry on exactly."""
        tree = self.family_tree().copy()
        sums = self._sums if self.generation < self.plan["expires"] else None
        notes = {
            "tally": _fields(self.tally) | {"fault": 0},
            "plan": _fields(self.plan),
            "summing": sums is not None,
            "room": len(self.phenotypes.density),
            "outcome": self.outcome,
            "random": self.rng.bit_generator.state,
            **self.biology.notes(),
        }
        saved = planning.saved(sums, self.count) if sums else {}
        text = np.frombuffer(json.dumps(notes).encode(), np.uint8).copy()
        return living_arrays(self.phenotypes) | saved | {"tree": tree, "notes": text}

    def _restore(self, state: State) -> None:
        notes = json.loads(state["notes"].tobytes())
        self.biology.check_unchanged(notes)
        for record, name in ((self.tally, "tally"), (self.plan, "plan")):
            for field, value in notes[name].items():
                if field in (record.dtype.names or ()):
                    record[field] = value
        self.outcome, self.rng.bit_generator.state = notes["outcome"], notes["random"]
        self._tree = state["tree"]
        self._house(state, notes["room"])
        if notes.get("summing"):  # the sums of results version 1 are not read, but made afresh
            self._sums = planning.restore(self.phenotypes, self.plan, self.rules, state)


def _fields(record: Any) -> dict[str, Any]:
    return dict(zip(record.dtype.names, record.item(), strict=True))
