"""The evolutionary models as the run loop sees them: batches, snapshots and a summary."""

import time
import warnings
from collections.abc import Callable

import numpy as np

from evodiv.evolution import genealogy, saturation
from evodiv.evolution.climbing import Climbers
from evodiv.evolution.models.evolving import Evolving
from evodiv.evolution.worlds import running_world
from evodiv.inputs.community import trait_names
from evodiv.model import BATCH_SECONDS, Simulation, State, Summary, Tables
from evodiv.species import find_species

_WORTH_TESTING = 100_000  # generations


class EvolutionSimulation(Simulation):
    def __init__(self, params: Evolving, state: State | None = None) -> None:
        self.params = params
        self.world = running_world(params, state)
        self._warned = False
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
        if not self._warned and (doubt := self._doubt()):
            self._warned = True
            warnings.warn(doubt, stacklevel=2)
        return _joined(records)

    def _doubt(self) -> str | None:
        """Whether mutants have been dense enough to harm the residents that they came from."""
        tally = self.world.tally
        fatal = self.outcome == "extinct" and float(tally["crushing"]) > 0.005
        if not (fatal or tally["worst_crushing"] > 0.2):
            return None
        return (
            f"mutant_density = {vars(self.params)['mutant_density']:g} is over half of what their "
            "place can carry for many mutants, so that they can crush their own parents"
            f"{', which may be why all died out' * fatal}. Lower it a hundredfold or more."
        )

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
        if self.world.changing:
            series["time"] = self.world.time
        if isinstance(self.world, Climbers):
            series["evolutionary_time"] = self.world.motion["time"]
        tables = {
            "snapshots": keys | {"density": density} | columns,
            "series": {name: np.array([value]) for name, value in series.items()},
        }
        if self.params.ancestry:
            tables["ancestry"] = keys | {"ancestor": phenotypes.ancestors[order]}
        return tables | self.world.tables()

    def _count_species(self) -> int:
        if self._counted == self.world.generation:
            return self._species
        phenotypes, params = self.world.phenotypes, self.params
        order = self.world.living()
        traits, density = phenotypes.traits[:, order].T, phenotypes.density[order]
        species = find_species(
            traits, density, params.species_distance, params.species_method, self.world.space
        )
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
            **world.findings(),
            **self._trait_moments(),
            **({"warning": doubt} if (doubt := self._doubt()) else {}),
        }

    def _trait_moments(self) -> Summary:
        """Over all individuals. A circle is cut open opposite to their mean."""
        order, now, space = self.world.living(), self.world.phenotypes, self.world.space
        if not len(order):
            return {}
        traits, density = now.traits[:, order].T, now.density[order]
        means = space.centres(traits, density, np.zeros(len(order), np.int64))[0]
        variances = np.average(space.gaps(traits, means) ** 2, axis=0, weights=density)
        return {
            f"{moment}_{name}": float(value)
            for name, *values in zip(trait_names(len(means)), means, variances, strict=True)
            for moment, value in zip(("mean", "variance"), values, strict=True)
        }

    def verdicts(self, interrupted: Callable[[], object]) -> Summary:
        # Readers test a short run themselves, unless that would need leave to run a user's code.
        if self.outcome or (self.now < _WORTH_TESTING and not self.world.biology.own):
            return {}
        order, now = self.world.living(), self.world.phenotypes
        community = now.traits[:, order].T, now.density[order]
        return saturation.verdicts(self.world, *community, self.now, interrupted)

    def progress(self) -> str:
        species = self._count_species() if self._counted < 0 else self._species
        return f"{species} species ({self.params.species_method}), {self.world.count} phenotypes"


def _joined(records: list[Tables]) -> Tables:
    return {
        name: {key: np.concatenate([tables[name][key] for tables in records]) for key in columns}
        for name, columns in (records[0] if records else {}).items()
    }
