"""The keys that all evolutionary models share: traits, mutation, merging and species."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, ValidationInfo, model_validator

from evodiv.evolution.models.own_keys import WithFunctions
from evodiv.inputs.community import (
    MAX_DIMENSIONS,
    MAX_PHENOTYPES,
    expected_community,
    read_community,
    trait_names,
)
from evodiv.inputs.evidence import Expected
from evodiv.inputs.table import Table
from evodiv.model import Count, NonNegative, Positive, Probability, Real, Whole
from evodiv.traits import TraitSpace


def _community(value: Any, info: ValidationInfo) -> Table | None:
    return None if value is None else read_community(value, (info.context or {}).get("folder"))


def _pairs(value: Any) -> tuple[tuple[float, float], ...] | None:
    if value is None:
        return None
    try:
        pairs = np.atleast_2d(np.array(value, np.float64))
    except (TypeError, ValueError):
        pairs = np.empty((0, 0))
    if pairs.shape[1:] != (2,) or not len(pairs) or not (pairs[:, 0] < pairs[:, 1]).all():
        raise ValueError("give a low and a higher end, such as [[0, 1]] or [[0, inf], [-1, 1]]")
    return tuple(map(tuple, pairs.tolist()))


def _strict(pairs: Any) -> Any:
    """JSON has no infinity."""
    return [[end if math.isfinite(end) else str(end) for end in pair] for pair in pairs]


End = Annotated[float, Field(allow_inf_nan=True)]
Bounds = Annotated[
    tuple[tuple[End, End], ...] | None,
    BeforeValidator(_pairs),
    PlainSerializer(_strict, when_used="json-unless-none"),
]
Shape = Literal["line", "circle"]
_MAIN_KEYS = (
    *("beta", "growth_rate", "crash_fraction", "sigma_alpha", "population_size"),
    *("resources", "trade_off", "impact", "growth", "supply", "evolution", "dimensions"),
)


class Evolving(WithFunctions):
    clock: ClassVar[str] = "generation"
    length_key: ClassVar[str] = "generations"

    dimensions: Count = Field(2, le=MAX_DIMENSIONS)
    """Number of traits, d. An initial community sets it."""
    initial: Annotated[Table | None, BeforeValidator(_community)] = None
    """Community to start from: a CSV with columns x1..xd and density. Default: one ancestor."""
    snapshot_interval: Count = 10_000
    """Generations between stored snapshots."""
    trait_space: Literal["line", "circle", "simplex"] | tuple[Shape, ...] | None = Field(
        None, title="line|circle|simplex|[LIST]"
    )
    """What the traits lie on. A simplex makes them shares that sum to 1; a list mixes lines and
    circles. Default: line."""
    trait_bounds: Bounds = None
    """The ends of each trait, or one pair for all, such as [[0, 1]]; inf is allowed. A circle's
    ends meet. Default: none, or 0 and 1 for a circle."""
    time_offset: Real | None = None
    """The time that a changing environment has at the start. Default: 0."""
    mutation_size: Positive = Field(0.01, le=1e6)
    """Standard deviation of a mutation's step."""
    merge_distance: NonNegative | None = None
    """Phenotypes closer than this merge; 0 turns merging off. Default: mutation_size."""
    species_distance: Positive = 0.1
    """Phenotypes within this distance count as one species."""
    species_method: Literal["linkage", "centroid"] = "linkage"
    """How species are counted: linkage counts low, centroid high."""
    ancestry: bool = True
    """Record who descends from whom."""

    @property
    def _space(self) -> TraitSpace:
        return TraitSpace.of(vars(self))

    @property
    def _by_points(self) -> bool:
        """Whether species are points that climb, and there are no mutants."""
        return False

    @property
    def _species_rule(self) -> tuple[float, str, TraitSpace]:
        return self.species_distance, self.species_method, self._space

    @classmethod
    def _main_keys(cls) -> list[str]:
        return [key for key in _MAIN_KEYS if key in cls.model_fields]

    @classmethod
    def _expected(cls, key: str, keys: Mapping[str, Any]) -> Expected:
        return expected_community(keys.get("dimensions")) if key == "initial" else Expected()

    @model_validator(mode="after")
    def _complete_traits(self) -> Self:
        if self.initial is not None:
            found = self.initial.values.shape[1] - 1
            if "dimensions" in self.model_fields_set and found != self.dimensions:
                raise ValueError(
                    f"dimensions = {self.dimensions}, but initial has {found} trait columns. "
                    f"Set dimensions = {found} or leave it out"
                )
            self._fill("dimensions", found)
        if self.merge_distance is None:
            self._fill("merge_distance", self.mutation_size)
        self._check_space()
        return self

    def _fill(self, key: str, value: object) -> None:
        """Write in a default that follows from other keys, before the model is handed out."""
        self.__dict__[key] = value

    def _check_space(self) -> None:
        d = self.dimensions
        for key in ("trait_space", "trait_bounds"):
            given = getattr(self, key)
            if isinstance(given, tuple) and len(given) not in (1, d):
                raise ValueError(
                    f"{key} has {len(given)} entries for dimensions = {d}. Give one, or {d}"
                )
        if self.trait_space == "simplex" and (d < 2 or self.trait_bounds not in (None, ((0, 1),))):
            raise ValueError("A simplex needs two traits or more, and takes no trait_bounds")
        space = self._space
        if not np.isfinite(space.periods).all():
            raise ValueError("trait_bounds: a circle needs two finite ends, such as [[0, 360]]")
        traits = np.empty((0, d)) if self.initial is None else self.initial.values[:, :-1]
        for row in np.flatnonzero(~space.contains(traits, 0.01 if space.simplex else 1e-9)):
            rule = "shares of 0 or more that sum to 1" if space.simplex else "within trait_bounds"
            raise ValueError(
                f"initial: phenotype {row + 1} has the traits {traits[row].tolist()}. "
                f"They must be {rule}"
            )

    def _idle_keys(self) -> Iterator[tuple[str, str]]:
        keys = vars(self)
        for rate in ("mutation_rate", "mutation_probability"):
            if keys.get(rate) == 0:
                unused = ["mutation_shape", "mutant_density"]
                unused += ["mutation_size"] * (self.merge_distance != self.mutation_size)
                yield from ((key, f"at {rate} = 0") for key in unused)
        if not self.merge_distance:
            yield "merge_interval", "at merge_distance = 0"

    def _doubts(self) -> Iterator[str]:
        yield from super()._doubts()
        keys = vars(self)
        spread = self.dimensions**0.5 if keys.get("mutation_shape") == "isotropic" else 1
        reach = self.mutation_size * (2 if self._by_points else spread + 2)
        mutating = self._by_points or keys.get("mutation_rate", keys.get("mutation_probability"))
        if mutating and reach > self.species_distance * (1 + 1e-9):
            yield (
                f"With mutation_size = {self.mutation_size:g}, single mutants often land beyond "
                f"species_distance = {self.species_distance:g}, and are counted as species even "
                f"if they are doomed. Raise species_distance to {2 * reach:.2g}, or mutate less."
            )

    def starting_keys(self, tables: Mapping[str, Any], moment: float) -> dict[str, Any]:
        snapshots = tables["snapshots"]
        rows = snapshots[snapshots["generation"] == moment]
        keys: dict[str, Any] = {"initial": rows[[*trait_names(self.dimensions), "density"]]}
        if "series" in tables and "time" in tables["series"]:  # the environment changes
            keys["time_offset"] = (self.time_offset or 0.0) + moment
        return keys


class InGenerations(Evolving):
    generations: Whole = 1_000_000
    """How many generations to run."""


class InTime(Evolving):
    length_key: ClassVar[str] = "duration"

    duration: Whole = 1_000_000
    """How long to run. A unit of time counts as a generation in every other key and table."""
    substeps: Count = Field(10, le=10_000)
    """Steps of the population dynamics in each unit of time."""


class Mutating(Evolving):
    mutation_shape: Literal["radial", "isotropic"] = "radial"
    """radial: one Gaussian step in a random direction. isotropic: one in every trait."""
    merge_interval: Count = 1000
    """Generations between merges of close phenotypes."""


class Densities(Mutating):
    mutation_rate: Probability = 0.1
    """Chance that the community gains a mutant in a generation, mu."""
    mutant_density: Positive = Field(0.01, le=1e6)
    """Density of a new mutant, as a multiple of k0 where there is one."""
    extinction_threshold: Real = Field(1e-12, ge=1e-250)
    """Phenotypes below this density die out."""


class Climbing(Evolving):
    speed: Literal["gradient", "canonical"] = "gradient"
    """What a species' speed follows: its gradient, or that times its density."""
    window: Count = Field(200, le=100_000)
    """Generations of ecology between two steps of the traits."""
    time_step: Positive | None = None
    """Evolutionary time that a step covers. Default: from how fast fitness changes with traits."""
    max_species: Count = Field(10_000, le=MAX_PHENOTYPES)
    """Branching pauses at this many points. With 1, a lone species evolves."""
    invaders: bool = False
    """Also admit types from afar that can invade, which fills vacancies that no small step does."""

    @model_validator(mode="after")
    def _check_branching(self) -> Self:
        if self._by_points and (self.merge_distance or 0) >= 2 * self.mutation_size:
            raise ValueError(
                f"merge_distance = {self.merge_distance:g} would undo branchings, which start "
                f"{2 * self.mutation_size:g} apart. Lower it, or raise mutation_size"
            )
        return self
