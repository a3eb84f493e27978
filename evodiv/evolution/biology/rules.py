"""The parameters in the form that kernels read."""

from dataclasses import dataclass

import numpy as np

from evodiv.compiled.bundle import Bundle
from evodiv.evolution.biology.response import built_in_response, response_of
from evodiv.evolution.models.keys import Evolution, asymmetry_coefficients
from evodiv.model import Floats


@dataclass(frozen=True)
class Rules(Bundle):
    """Constants of a run. A user's function is the address of its compiled form, or 0."""

    substeps: int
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

    population_size: float  # 0 unless individuals are counted
    mutation_rate: float  # per generation, or per birth if individuals are counted
    mutation_size: float
    radial: bool
    mutant_density: float
    extinction_threshold: float
    merge_interval: int
    merge_distance: float
    points: bool  # each species is a point or two, so the kernel's rank is near their number
    tolerance: float


def rules_of(params: Evolution, addresses: dict[str, int]) -> Rules:
    """The rules of a model, given the addresses of its growth maps and its users' functions."""
    keys = vars(params)
    size = float(keys.get("population_size", 0))
    by_trait, constants = np.ones(params.dimensions), params.growth(False).constants
    user_growth = bool(keys.get("growth_map"))
    response = (response_of if user_growth else built_in_response)(
        addresses["growth_map"], constants
    )
    return Rules(
        substeps=keys.get("substeps", 1),
        growth=addresses["growth_map"],
        rough_growth=addresses.get("rough_growth_map", addresses["growth_map"]),
        growth_constants=np.array(constants, np.float64),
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
        capacity_scales=by_trait / np.square(params.sigma_k),
        quartic=params.capacity_shape == "quartic",
        user_capacity=addresses.get("carrying_capacity", 0),
        population_size=size,
        mutation_rate=keys.get("mutation_probability" if size else "mutation_rate", 0.0),
        mutation_size=params.mutation_size,
        radial=keys.get("mutation_shape") != "isotropic",
        mutant_density=1 / size if size else keys.get("mutant_density", 0.0) * params.k0,
        extinction_threshold=0.5 / size if size else keys["extinction_threshold"],
        merge_interval=keys.get("merge_interval", 2**62),
        merge_distance=keys["merge_distance"],
        points="window" in keys,
        tolerance=params.tolerance,
    )
