"""The evolutionary models as the run loop sees them: batches, snapshots and a summary."""

import time
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from evodiv.evolution import genealogy, saturation
from evodiv.evolution.clusters import ClusterWorld
from evodiv.evolution.competition.planning import summation_of
from evodiv.evolution.models.keys import Evolution
from evodiv.evolution.world import World
from evodiv.inputs.community import trait_names
from evodiv.model import BATCH_SECONDS, Simulation, State, Summary, Tables
from evodiv.species import find_species

_WORTH_TESTING = 100_000  # generations


class EvolutionSimulation(Simulation):
    kind: ClassVar[Any] = World

    def __init__(self, params: Evolution, state: State | None = None) -> None:
        self.params = params
        self.world: World = self.kind(params, state)
        self._recorded = -1 if state is None else int(state["recorded"][0])
        self._stride = 1  # generations in a call of the engine; it follows the engine's speed
        self._species, self._counted = 0, -1  # the last count, and its generation
        self._failure: Exception | None = None
        self._catch_up()

    def _catch_up(self) -> None:
        self.now, self.outcome = self.world.generation, self.world.outcome

    def advance(self) -> Tables:
        if self._failure is not None:
            raise self._failure
        records = [self._record()] if self._recorded < 0 else []
        deadline = time.perf_counter() + BATCH_SECONDS
        try:
            while self.now < self.params.length and self.outcome is None:
                self._take_stride()
                if self.now % self.params.snapshot_interval == 0 and self._recorded != self.now:
                    records.append(self._record())
                if time.perf_counter() > deadline:
                    break
        except (RuntimeError, MemoryError) as failure:
            if not records:
                raise
            self._failure = failure  # hand over the rows first
        return _joined(records)

    def _take_stride(self) -> None:
        interval, start = self.params.snapshot_interval, self.world.generation
        stop = min(start + self._stride, (start // interval + 1) * interval, self.params.length)
        began = time.perf_counter()
        try:
            self.world.run_until(int(stop), began + BATCH_SECONDS)
        finally:
            self._catch_up()
        pace = (self.now - start) / max(time.perf_counter() - began, 1e-9)
        # Small communities speed by, but grow: the cap keeps a stride short if they explode.
        self._stride = max(1, int(min(pace * BATCH_SECONDS, 4 * self._stride, 20_000)))

    def _record(self) -> Tables:
        tables = self._snapshot()
        phenotypes = self.world.phenotypes
        phenotypes.ancestors[:] = phenotypes.ids
        self._recorded = self.world.generation
        return tables

    def _snapshot(self) -> Tables:
        phenotypes, order = self.world.phenotypes, self.world.living()
        count = len(order)
        density, traits = phenotypes.density[order], phenotypes.traits[:, order]
        keys = {"generation": np.full(count, self.world.generation), "id": phenotypes.ids[order]}
        columns = dict(zip(trait_names(len(traits)), traits, strict=True))
        series = {
            "generation": self.world.generation,
            "phenotypes": count,
            "species": self._count_species(),
            "total_density": density.sum(),
        }
        tables = {
            "snapshots": keys | {"density": density} | columns,
            "series": {name: np.array([value]) for name, value in series.items()},
        }
        if self.params.ancestry:
            tables["ancestry"] = keys | {"ancestor": phenotypes.ancestors[order]}
        return tables

    def _count_species(self) -> int:
        if self._counted == self.world.generation:
            return self._species
        phenotypes, params = self.world.phenotypes, self.params
        order = self.world.living()
        traits, density = phenotypes.traits[:, order].T, phenotypes.density[order]
        species = find_species(traits, density, params.species_distance, params.species_method)
        self._species, self._counted = len(species), self.world.generation
        return self._species

    def provisional(self) -> Tables:
        tables = self._snapshot() if self._recorded != self.now else {}
        if self.params.ancestry:
            tree = self.world.family_tree()
            alive = np.isin(tree[:, 0], self.world.phenotypes.ids[self.world.living()])
            columns = dict(zip(genealogy.COLUMNS, tree.T.copy(), strict=True))
            tables["genealogy"] = columns | {"alive": alive}
        return tables

    def state(self) -> State:
        return self.world.state() | {"recorded": np.array([self._recorded])}

    def summary(self) -> Summary:
        world = self.world
        return {
            "species": self._count_species(),
            "species_method": self.params.species_method,
            "phenotypes": len(world.living()),
            "total_density": float(world.phenotypes.density[: world.count].sum()),
            "last_summation": summation_of(world.plan),
            "worst_load_error": float(world.plan["worst_error"]),
            "worst_growth_error": float(world.plan["worst_growth_error"]),
        }

    def verdicts(self, interrupted: Callable[[], object]) -> Summary:
        # Readers test a short run themselves, unless that would need leave to run a user's code.
        if self.outcome or (self.now < _WORTH_TESTING and not self.world.biology.addresses):
            return {}
        order, now = self.world.living(), self.world.phenotypes
        community = now.traits[:, order].T, now.density[order]
        return saturation.verdicts(self.world, *community, self.now, interrupted)

    def progress(self) -> str:
        species = self._count_species() if self._counted < 0 else self._species
        return f"{species} species ({self.params.species_method}), {self.world.count} phenotypes"


class ClusterSimulation(EvolutionSimulation):
    """Its tables are those of the other models, with points for phenotypes."""

    kind = ClusterWorld
    world: ClusterWorld

    def _snapshot(self) -> Tables:
        tables = super()._snapshot()
        tables["series"]["evolutionary_time"] = np.array([self.world.motion["time"]])
        return tables

    def summary(self) -> Summary:
        found = super().summary() | {"evolutionary_time": float(self.world.motion["time"])}
        if self.world.motion["at_rest"]:
            found["last_summation"] = "equilibrium"
        if self.world.count >= self.world.params.max_species:
            found["branching"] = "paused at max_species"
        return found


def _joined(records: list[Tables]) -> Tables:
    return {
        name: {key: np.concatenate([tables[name][key] for tables in records]) for key in columns}
        for name, columns in (records[0] if records else {}).items()
    }
