"""The evolutionary models and their parameters. Defaults are those of Doebeli et al. (2020)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from evodiv.evolution.initial import MAX_DIMENSIONS, read_community, trait_names
from evodiv.evolution.user_functions import UserFunction
from evodiv.model import (
    Count,
    NonNegative,
    Parameters,
    Positive,
    Probability,
    Real,
    Simulation,
    State,
    Whole,
)
from evodiv.table import Table


def _widths(value: Any) -> float | tuple[float, ...]:
    """One width for all traits, or a list with one for each."""
    several = hasattr(value, "__len__") and not isinstance(value, str)
    try:
        widths = tuple(float(width) for width in (value if several else [value]))
    except (TypeError, ValueError):
        widths = ()
    if isinstance(value, bool) or not widths or not all(1e-50 < w < 1e50 for w in widths):
        raise ValueError("give a number greater than 0, or a list with one for each trait")
    return widths if several else widths[0]


def _community(value: Any, info: ValidationInfo) -> Table | None:
    return None if value is None else read_community(value, (info.context or {}).get("folder"))


if TYPE_CHECKING:
    Widths = float | tuple[float, ...]
else:
    Widths = Annotated[float | tuple[float, ...], BeforeValidator(_widths)]


class Evolution(Parameters):
    """What all the evolutionary models share: traits, competition, mutation and merging."""

    clock: ClassVar[str] = "generation"
    length_key: ClassVar[str] = "generations"
    references: ClassVar[tuple[str, ...]] = (
        "Doebeli M, Cancino Jaque E, Ispolatov I (2020). Boom-bust population dynamics can "
        "increase diversity in evolving competitive communities.",
    )

    dimensions: Count = Field(2, le=MAX_DIMENSIONS)
    """Number of traits, d. An initial community sets it."""
    initial: Annotated[Table | None, BeforeValidator(_community)] = None
    """Community to start from: a CSV with columns x1..xd and density. Default: one ancestor."""
    snapshot_interval: Count = 10_000
    """Generations between stored snapshots."""
    sigma_alpha: Widths = 0.5
    """Width of the competition kernel: one value, or one for each trait."""
    sigma_k: Widths = 1.0
    """Width of the carrying capacity: one value, or one for each trait."""
    k0: Real = Field(1.0, ge=1e-30, le=1e30)
    """Carrying capacity at the origin."""
    capacity_shape: Literal["quartic", "gaussian"] = "quartic"
    """How the carrying capacity falls away from the origin."""
    asymmetry: NonNegative = 0.0
    """Strength of asymmetric competition: 0 is none, 1 is as in the authors' program."""
    asymmetry_matrix: Table | None = None
    """The d x d coefficients that asymmetry multiplies. Default: drawn from the seed."""
    competition_kernel: UserFunction | None = None
    """Your own kernel alpha(x, y), as FILE.py:FUNCTION."""
    carrying_capacity: UserFunction | None = None
    """Your own K(x)/k0, as FILE.py:FUNCTION."""
    mutation_size: Positive = Field(0.01, le=1e6)
    """Standard deviation of a mutation's step."""
    mutation_shape: Literal["radial", "isotropic"] = "radial"
    """radial: one Gaussian step in a random direction. isotropic: one in every trait."""
    merge_interval: Count = 1000
    """Generations between merges of close phenotypes."""
    merge_distance: NonNegative | None = None
    """Phenotypes closer than this merge; 0 turns merging off. Default: mutation_size."""
    species_distance: Positive = 0.1
    """Phenotypes within this distance count as one species."""
    species_method: Literal["linkage", "centroid"] = "linkage"
    """How species are counted: linkage counts low, centroid high."""
    ancestry: bool = True
    """Record who descends from whom."""
    summation: Literal["auto", "exact", "low-rank", "separable", "compact"] = "auto"
    """How competition is summed. auto picks the cheapest as the community changes."""
    tolerance: Positive = Field(2e-6, le=0.01)
    """Error allowed in a fast sum, as a share of max(1, load)."""
    threads: Count = Field(1, le=16)
    """Threads for the fast sums of large communities. Results do not depend on it."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.initial is not None:
            found = self.initial.values.shape[1] - 1
            if "dimensions" in self.model_fields_set and found != self.dimensions:
                raise ValueError(
                    f"dimensions = {self.dimensions}, but initial has {found} trait columns. "
                    f"Set dimensions = {found} or leave it out"
                )
            self._fill("dimensions", found)
            if self.initial.values[:, -1].max() > 1e20 * self.k0:
                raise ValueError("initial has a density above 1e20 times k0. Raise k0")
        if self.merge_distance is None:
            self._fill("merge_distance", self.mutation_size)
        self._check_shapes()
        self._check_kernel()
        return self

    def _fill(self, key: str, value: object) -> None:
        """Write in a default that follows from other keys, before the model is handed out."""
        self.__dict__[key] = value

    def _check_shapes(self) -> None:
        d = self.dimensions
        for key in ("sigma_alpha", "sigma_k"):
            widths = getattr(self, key)
            if isinstance(widths, tuple) and len(widths) != d:
                raise ValueError(
                    f"{key} = {list(widths)} has {len(widths)} widths for {d} traits. "
                    f"Give one number, or a list of {d}"
                )
        if self.asymmetry_matrix is not None:
            rows, columns = self.asymmetry_matrix.values.shape
            if (rows, columns) != (d, d):
                raise ValueError(f"asymmetry_matrix is {rows} x {columns}. Give {d} x {d}")
            if not self.asymmetry:
                raise ValueError("asymmetry_matrix has no effect at asymmetry = 0. Set it to 1")

    def _check_kernel(self) -> None:
        if self.asymmetry and self.competition_kernel:
            raise ValueError(
                f"asymmetry = {self.asymmetry} applies to the built-in kernel only. "
                "Write the asymmetry into your competition_kernel"
            )

    def simulation(self, state: State | None = None) -> Simulation:
        from evodiv.evolution.simulation import EvolutionSimulation

        return EvolutionSimulation(self, state)

    def starting_keys(self, tables: Mapping[str, Any], moment: float) -> dict[str, Any]:
        snapshots = tables["snapshots"]
        rows = snapshots[snapshots["generation"] == moment]
        keys: dict[str, Any] = {"initial": rows[[*trait_names(self.dimensions), "density"]]}
        if self.asymmetry:  # a new seed would otherwise draw another kernel
            from evodiv.evolution.rules import asymmetry_coefficients

            keys["asymmetry_matrix"] = asymmetry_coefficients(self)
        return keys


class _InGenerations(Evolution):
    generations: Whole = 1_000_000
    """How many generations to run."""


class _InTime(Evolution):
    length_key: ClassVar[str] = "duration"

    duration: Whole = 1_000_000
    """How long to run. A unit of time counts as a generation in every other key and table."""
    substeps: Count = Field(10, le=10_000)
    """Steps of the population dynamics in each unit of time."""


class _Densities(Evolution):
    mutation_rate: Probability = 0.1
    """Chance that the community gains a mutant in a generation, mu."""
    mutant_density: Positive = Field(0.01, le=1e6)
    """Density of a new mutant, as a multiple of k0."""
    extinction_threshold: Real = Field(1e-12, ge=1e-250)
    """Phenotypes below this density die out."""


class _Booming(Evolution):
    growth_rate: Real = Field(1.2, gt=1, le=1e6)
    """Factor by which a rare phenotype grows in a generation, lambda."""


class _Bellows(_Booming):
    beta: Positive = 45.0
    """Abruptness of density dependence. 1 gives equilibrium; large values give booms and busts."""
    growth_map: UserFunction | None = None
    """Your own growth factor as a function of the load, as FILE.py:FUNCTION."""


class _Crashing(_Booming):
    crash_fraction: Real = Field(0.1, gt=0, lt=1)
    """Share of a population that survives a crash."""


class BoomBust(_Densities, _Bellows, _InGenerations):
    """Phenotypes that boom and bust under the Bellows map."""

    model: Literal["boom-bust"] = "boom-bust"


class Threshold(_Densities, _Crashing, _InGenerations):
    """Phenotypes that grow freely until their load passes 1, and then crash."""

    model: Literal["threshold"] = "threshold"


class Ricker(_Densities, _Booming, _InGenerations):
    """Phenotypes under the Ricker map, with r = ln(growth_rate): the control without busts."""

    model: Literal["ricker"] = "ricker"


class Logistic(_Densities, _InTime):
    """Phenotypes under logistic competition in continuous time."""

    model: Literal["logistic"] = "logistic"


class ContinuousBoomBust(_Densities, _Crashing, _InTime):
    """Phenotypes with slow exponential booms and fast exponential busts, in continuous time."""

    model: Literal["continuous-boom-bust"] = "continuous-boom-bust"
    crash_rate: Positive = 10.0
    """Rate of exponential decline during a crash."""


class Individuals(_Bellows, _InGenerations):
    """Whole individuals under the Bellows map, with demographic noise and mutation at birth."""

    model: Literal["individuals"] = "individuals"
    population_size: Count = Field(1_000_000, le=10**12)
    """Individuals in one unit of density."""
    mutation_probability: Probability | None = None
    """Chance that a newborn is a mutant. Default: 10 / (population_size x k0), at most 0.01."""

    @model_validator(mode="after")
    def _complete_individuals(self) -> Self:
        individuals = self.population_size * self.k0
        if not 2 <= individuals <= 1e12:
            raise ValueError(
                f"population_size = {self.population_size} with k0 = {self.k0} leaves room for "
                f"{individuals:g} individuals. Choose a product between 2 and 1e12"
            )
        if self.mutation_probability is None:
            # A mutant starts as one individual and is nearly always lost by chance, so it takes
            # far more of them than the density model's 0.1 a generation to evolve as fast.
            self._fill("mutation_probability", min(10 / individuals, 0.01))
        return self


MODELS: dict[str, type[Parameters]] = {
    cls.model_fields["model"].default: cls
    for cls in (BoomBust, Threshold, Ricker, Individuals, Logistic, ContinuousBoomBust)
}
