"""The keys that all ecological models in continuous time share."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evodiv.continuous.integrators.events import Introductions, Transfers
from evodiv.continuous.models.system import System
from evodiv.errors import InputError
from evodiv.inputs.shapes import Axis, NonNegativeValues, Shaped, Shapes, arranged, numbers
from evodiv.inputs.shapes import Values as Values
from evodiv.model import Count, Floats, NonNegative, Parameters, Positive, Real

MAX_SNAPSHOTS = 10**9
MAX_SPECIES = 20_000
Size = Annotated[Count, Field(le=MAX_SPECIES)]
Tolerance = Annotated[Real, Field(ge=1e-13, le=1e-2)]

# The built-in models, and those that the user's script has defined so far. See the catalogue.
MODELS: dict[str, type[Parameters]] = {}


class Model(Shaped):
    """A community in continuous time. A subclass adds its keys and `system`."""

    clock: ClassVar[str] = "time"
    length_key: ClassVar[str] = "duration"
    shapes: ClassVar[Shapes] = {
        "initial_abundances": ("species",),
        "introduction_times": ("species",),
    }

    duration: Positive = 1000.0
    """How long to run, in the time unit of the rates."""
    snapshot_interval: Positive = 1.0
    """Time between recorded rows. It has no effect on the trajectory."""
    initial_abundances: NonNegativeValues | None = None
    """Each species' abundance at the start, or its inoculum if it is introduced later."""
    introduction_times: NonNegativeValues | None = None
    """When each species arrives. By default all are there from time 0."""
    extinction_threshold: NonNegative = 0.0
    """A species that falls below this abundance is removed for good. At 0 none ever is."""
    richness_threshold: NonNegative = 1e-3
    """Species above this abundance are counted in the summary. It has no effect on the dynamics."""
    tolerance: Tolerance = 1e-8
    """Error allowed per step in ln N, and relative error in resource levels."""
    solver: Literal["auto", "explicit", "implicit"] = "auto"
    """The integrator: the model's own choice, Dormand-Prince, or Rosenbrock for stiff equations."""

    def system(self, rng: np.random.Generator) -> System:
        """The equations with their constants and a start. Draw whatever is random from `rng`."""
        raise NotImplementedError

    def build(self) -> System:
        """The system that this run's seed draws, with the start and the arrivals the keys give."""
        system = self.system(np.random.default_rng(self.seed))
        species = Axis("species", system.abundances.size, tuple(system.species_names), "the model")
        if self.initial_abundances is not None:
            system.abundances = self._over("initial_abundances", species, system.patches)
        if getattr(self, "initial_resources", None) is not None:
            names = tuple(system.resource_names)
            resources = Axis("resources", system.resources.size, names, "the model")
            system.resources = self._over("initial_resources", resources)
        system.seed_empty_places(self.tolerance)
        if self.introduction_times is not None:
            times = self._over("introduction_times", species, system.patches)
            with np.errstate(divide="ignore"):
                system.events.append(Introductions(times, np.log(system.abundances)))
            system.abundances[times > 0] = 0.0
        return system

    def starting_keys(self, tables: Mapping[str, Any], moment: float) -> dict[str, Any]:
        abundances = row_at(tables["abundances"], moment)
        # The seed draws the community itself, so a new run of the same community needs it.
        keys: dict[str, Any] = {"seed": self.seed}
        system = self.build()
        resources = None
        if "initial_resources" in type(self).model_fields and system.resources.size:
            resources = row_at(tables["resources"], moment)
        for events in system.events:
            if isinstance(events, Introductions):
                waiting = (events.times >= moment) & (events.times > 0)
                abundances[waiting] = np.exp(events.log_inocula[waiting])
                delays = np.maximum(events.times - moment, 0)
                keys["introduction_times"] = self._as_key("introduction_times", delays, system)
            elif isinstance(events, Transfers) and resources is not None and events.is_due(moment):
                abundances /= events.factor
                events.refresh(resources)
        keys["initial_abundances"] = self._as_key("initial_abundances", abundances, system)
        if resources is not None:
            keys["initial_resources"] = resources.tolist()
        return keys

    def _as_key(self, key: str, values: Floats, system: System) -> list[Any]:
        """The reverse of `_over`."""
        shape = [self.axes()[kind].size for kind in self.shapes[key]]
        whole = len(shape) == 1 and shape[0] * system.patches != values.size
        return (values if whole else values[: np.prod(shape)].reshape(shape)).tolist()

    def _over(self, key: str, axis: Axis, patches: int = 1) -> Floats:
        """A key with a value for each entry of the state. One per species serves every patch."""
        along = [self.axes()[kind] for kind in self.shapes.get(key, ())]
        if len(along) == 2 or (along and patches > 1 and along[0].size * patches == axis.size):
            return np.resize(self.array(key), axis.size)
        return arranged(key, getattr(self, key), axis)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.duration / self.snapshot_interval > MAX_SNAPSHOTS:
            raise InputError(
                f"duration = {self.duration:g} with snapshot_interval = {self.snapshot_interval:g} "
                f"would record over {MAX_SNAPSHOTS:.0e} rows. Raise snapshot_interval."
            )
        if self.initial_abundances is not None:
            most = numbers(self.initial_abundances).max()
            if 0 < most <= self.extinction_threshold:
                raise InputError(
                    f"extinction_threshold = {self.extinction_threshold:g} would remove every "
                    f"species at once. Put it below initial_abundances, which reach {most:g}."
                )
        return self

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Inherit the shapes of all parents, and make a model known by its name."""
        super().__pydantic_init_subclass__(**options)
        own = vars(cls).get("shapes", {})
        inherited = [getattr(parent, "shapes", {}) for parent in cls.__bases__]
        cls.shapes = {key: axes for part in [own, *inherited, own] for key, axes in part.items()}
        name = cls.model_fields["model"].default
        if isinstance(name, str) and "model" in vars(cls).get("__annotations__", {}):
            if name in MODELS and MODELS[name].__module__.startswith("evodiv."):
                raise InputError(f"model = {name!r} is a built-in model. Give yours another name.")
            MODELS[name] = cls


def row_at(table: Any, moment: float) -> Floats:
    """The values of a recorded table (a DataFrame) at one of its times."""
    indexed = table.set_index("time") if "time" in table.columns else table
    return np.array(indexed.loc[moment], dtype=np.float64)
