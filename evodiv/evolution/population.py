"""The living phenotypes and their family tree, whatever ecology they live in."""

import copy
import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evodiv.errors import InputError, RunError
from evodiv.evolution import genealogy
from evodiv.evolution.biology.phenotypes import TALLY, Phenotypes, living_arrays, room_for
from evodiv.evolution.fitness import Surroundings
from evodiv.inputs.community import MAX_PHENOTYPES
from evodiv.model import Floats, Integers, State, Summary, Tables


class Population:
    """Owns the arrays, and does between batches what compiled code cannot."""

    params: Any
    biology: Any
    rules: Any
    probes: Any
    phenotypes: Phenotypes

    def __init__(self, params: Any, biology: Any, rules: Any, state: State | None) -> None:
        self.params, self.biology, self.space = params, biology, params._space
        self._begin(rules)
        if state is None:
            self.populate(*self._founders())
        else:
            self._restore(state, json.loads(state["notes"].tobytes()))

    def _begin(self, rules: Any) -> None:
        self.rules = rules
        self.rng = np.random.default_rng(self.params.seed)
        self.tally = np.zeros(1, TALLY)[0]
        self.outcome: str | None = None

    def run_until(self, generation: int, deadline: float = math.inf) -> None:
        """Evolve up to a generation, or until the run has an outcome.

        Past the `deadline` of `time.perf_counter`, it pauses at the next chance, which in a very
        large community may come before it has moved at all.
        """
        raise NotImplementedError

    def observed(self, generations: int, check: Callable[[], object] = bool) -> Surroundings:
        """Follow the densities for so long, or to an outcome. `check` may interrupt by raising."""
        raise NotImplementedError

    def resting(self, traits: Floats) -> Surroundings | None:
        """Those of these residents at a stable equilibrium, if one is found."""
        raise NotImplementedError

    def note_moves(self) -> None:
        """Bring up to date all that follows from the traits, after any have changed."""
        raise NotImplementedError

    def _house(self, living: dict[str, NDArray[Any]], room: int) -> None:
        """Move into new arrays."""
        raise NotImplementedError

    def findings(self) -> Summary:
        """What the ecology adds to the summary."""
        return {}

    def tables(self) -> Tables:
        """What it adds to a snapshot."""
        return {}

    @property
    def generation(self) -> int:
        return int(self.tally["generation"])

    @property
    def count(self) -> int:
        return int(self.tally["count"])

    @property
    def time(self) -> float:
        return self.rules.time_offset + self.generation * self.rules.substeps * self.rules.tick

    @property
    def changing(self) -> bool:
        """Whether the environment depends on the time."""
        return self.rules.changing

    def set_generation(self, generation: int) -> None:
        self.tally["generation"] = generation
        self.rules.clock[0] = self.time

    def _founders(self) -> tuple[Floats, Floats]:
        space = self.space
        if self.params.initial is None:
            scale = (
                np.minimum(space.high - space.low, 2) / 2 / (len(space.low) if space.simplex else 1)
            )
            traits = space.start + scale * self.rng.uniform(-0.1, 0.1, (1, len(scale)))
            density = np.array([0.5 * getattr(self.params, "k0", 1.0)])
        else:
            traits, density = self.params.initial.values[:, :-1], self.params.initial.values[:, -1]
        if size := self.rules.population_size:
            density = np.rint(density * size) / size
            if not density.any():
                raise InputError(
                    f"population_size = {size:.0f} leaves no whole individual in the initial "
                    "community. Raise it, or the densities."
                )
        return space.confined(traits[density > 0]), density[density > 0]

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

    def living(self) -> Integers:
        """The slots of the living, in order of id."""
        slots = np.flatnonzero(self.phenotypes.density[: self.count])
        return slots[np.argsort(self.phenotypes.ids[slots])]

    def frozen(self, traits: Floats, density: Floats, passing: bool = False) -> Self:
        """Another community under the same functions, which neither mutates nor merges.

        Its time begins at this one's, and stands still unless it is `passing`.
        """
        twin, now = copy.copy(self), float(self.rules.clock[0])
        twin.__class__ = getattr(self, "_ecology", type(self))
        for cached in ("probes", "equilibrium"):
            vars(twin).pop(cached, None)
        twin.params = self.params.model_copy(update={"ancestry": False})
        times: dict[str, Any] = {"clock": np.array([now]), "time_offset": now}
        times["changing"] = passing and self.rules.changing
        twin._begin(replace(self.rules, mutation_rate=0.0, merge_distance=0.0, **times))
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

    def _make_room(self) -> None:
        needed = self.count + int(self.tally["headroom"])
        if needed > MAX_PHENOTYPES:
            raise RunError(
                f"The community would pass the limit of {MAX_PHENOTYPES:,} phenotypes after "
                f"generation {self.generation:,}. Mutate less, or merge more."
            )
        self.family_tree()
        self._house(living_arrays(self.phenotypes), room_for(needed))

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
        text = np.frombuffer(json.dumps(self._notes()).encode(), np.uint8).copy()
        return living_arrays(self.phenotypes) | {"tree": tree, "notes": text}

    def _notes(self) -> dict[str, Any]:
        return {
            "tally": fields_of(self.tally) | {"fault": 0},
            "room": len(self.phenotypes.density),
            "time": float(self.rules.clock[0]),
            "outcome": self.outcome,
            "random": self.rng.bit_generator.state,
            **self.biology.notes(),
        }

    def _restore(self, state: State, notes: dict[str, Any]) -> None:
        self.biology.check_unchanged(notes)
        set_fields(self.tally, notes["tally"])
        self.rules.clock[0] = notes.get("time", 0.0)
        self.outcome, self.rng.bit_generator.state = notes["outcome"], notes["random"]
        self._tree = state["tree"]
        self._house(state, notes["room"])


def fields_of(record: Any) -> dict[str, Any]:
    return dict(zip(record.dtype.names, record.item(), strict=True))


def set_fields(record: Any, values: dict[str, Any]) -> None:
    for field in values.keys() & set(record.dtype.names):
        record[field] = values[field]
