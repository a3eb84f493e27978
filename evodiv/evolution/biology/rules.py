"""The parameters in the form that kernels read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evodiv.compiled.bundle import Bundle
from evodiv.evolution.biology.growth import loop_address
from evodiv.evolution.biology.response import agree, built_in_response, response_of
from evodiv.evolution.biology.user_biology import UserBiology
from evodiv.evolution.models.evolving import Evolving
from evodiv.evolution.models.keys import Evolution, asymmetry_coefficients
from evodiv.model import Floats


@dataclass(frozen=True)
class Life(Bundle):
    """Constants of a run that do not depend on its ecology."""

    substeps: int
    clock: Floats  # holds the time, which users' functions read
    changing: bool  # whether that has to be kept up
    time_offset: float
    tick: float  # the time that a substep takes

    confined: bool  # whether the next four, of the `TraitSpace`, matter
    low: Floats
    high: Floats
    periods: Floats
    simplex: bool

    population_size: float  # 0 unless individuals are counted
    mutation_rate: float  # per generation, or per birth if individuals are counted
    mutation_size: float
    radial: bool
    mutant_density: float
    crushing: float  # a mutant is too dense where this times 1/K is above 1
    extinction_threshold: float
    merge_interval: int
    merge_distance: float
    points: bool  # each species is a point or two, so the kernel's rank is near their number


@dataclass(frozen=True)
class Rules(Life):
    """With those of competition. A user's function is the address of its compiled form, or 0."""

    stored: bool  # whether the kernel stays the same, so that its values can be kept
    growth: int  # the address of the growth map's loop
    rough_growth: int  # and of the one for loads summed in single precision
    growth_constants: Floats
    user_growth: bool
    knee: float  # these four are the map's `Response`
    flattening: float
    jumps: Floats
    drift: float

    gaussian: int  # the address of the built-in kernel's loop
    kernel_scales: Floats  # 1 / (2 sigma_alpha^2), by trait
    asymmetric: bool
    asymmetry: Floats
    user_kernel: int
    k0: float
    capacity_scales: Floats  # 1 / sigma_k^2, by trait
    quartic: bool
    user_capacity: int
    velocity: Floats
    tolerance: float


def life_of(params: Evolving, changing: bool) -> dict[str, Any]:
    """The fields of `Life`."""
    keys, space = vars(params), params._space
    size, substeps = float(keys.get("population_size", 0)), keys.get("substeps", 1)
    rate = keys.get("mutation_probability" if size else "mutation_rate", 0.0)
    mutant = 1 / size if size else keys.get("mutant_density", 0.0) * keys.get("k0", 1.0)
    return {
        "substeps": substeps,
        "clock": np.array([params.time_offset or 0.0]),
        "changing": changing,
        "time_offset": params.time_offset or 0.0,
        "tick": 1 / substeps,
        "confined": space.circular or space.has_edges,
        **{name: getattr(space, name) for name in ("low", "high", "periods", "simplex")},
        "population_size": size,
        "mutation_rate": 0.0 if params._by_points else rate,
        "mutation_size": params.mutation_size,
        "radial": keys.get("mutation_shape") != "isotropic",
        "mutant_density": mutant,
        "crushing": 0.0 if size else 2 * mutant,
        "extinction_threshold": 0.5 / size if size else keys["extinction_threshold"],
        "merge_interval": 2**62 if params._by_points else keys["merge_interval"],
        "merge_distance": keys["merge_distance"],
        "points": params._by_points,
    }


def rules_of(params: Evolution, biology: UserBiology) -> Rules:
    by_trait, addresses = np.ones(params.dimensions), biology.addresses
    velocity = by_trait * (params.optimum_velocity or 0.0)
    life = life_of(params, biology.timed or bool(velocity.any()))
    if user_growth := "growth_map" in addresses:
        growth, constants = addresses["growth_map"], life["clock"]
        response = response_of(growth, tuple(constants))
        rough = biology.rough_growth() if params.summation != "exact" else growth
        if not agree(growth, rough, tuple(constants), response, params.tolerance):
            rough = growth
    else:
        growth, rough = (loop_address(params.growth(way)) for way in (False, True))
        constants = np.array(params.growth(False).constants, np.float64)
        response = built_in_response(growth, tuple(constants))
    kernel = biology.bound.get("competition_kernel")
    return Rules(
        **life,
        stored=not (kernel and kernel.timed),
        growth=growth,
        rough_growth=rough,
        growth_constants=constants,
        user_growth=user_growth,
        knee=response.knee,
        flattening=response.flattening,
        jumps=response.jumps,
        drift=response.drift,
        gaussian=0,
        kernel_scales=by_trait / (2 * np.square(params.sigma_alpha)),
        asymmetric=params.asymmetry > 0,
        asymmetry=params.asymmetry * asymmetry_coefficients(params),
        user_kernel=addresses.get("competition_kernel", 0),
        k0=params.k0,
        capacity_scales=(life["periods"] == 0) / np.square(by_trait * params.sigma_k),
        quartic=params.capacity_shape == "quartic",
        user_capacity=addresses.get("carrying_capacity", 0),
        velocity=velocity,
        tolerance=params.tolerance,
    )
