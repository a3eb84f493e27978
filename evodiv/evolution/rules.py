"""The parameters in the form that kernels read."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evodiv.evolution.bundle import Bundle
from evodiv.evolution.parameters import Evolution

Floats = NDArray[np.float64]

BELLOWS, THRESHOLD, RICKER, TIMED_CRASH, USER_MAP = range(5)

_GROWTH_MAPS = {"threshold": THRESHOLD, "ricker": RICKER, "continuous-boom-bust": TIMED_CRASH}


@dataclass(frozen=True)
class Rules(Bundle):
    """Constants of a run. A user's function is the address of its compiled form, or 0."""

    growth_map: int
    substeps: int
    growth_factor: float  # lambda, for one substep
    beta: float
    crash_fraction: float
    crash_step: float  # the fall of ln N in one substep of a timed crash
    user_growth: int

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
    tolerance: float


def rules_of(params: Evolution, addresses: dict[str, int]) -> Rules:
    """The rules of a model, given the addresses of its users' functions by key."""
    keys = vars(params)
    substeps = keys.get("substeps", 1)
    size = float(keys.get("population_size", 0))
    by_trait = np.ones(params.dimensions)
    # With lambda = e^h and beta = 1, the Bellows map is a step h of the logistic equation: exact
    # for a lone phenotype, first order in a community, and stable at any step.
    growth_rate = keys.get("growth_rate", math.e)
    growth_map = USER_MAP if "growth_map" in addresses else _GROWTH_MAPS.get(params.model, BELLOWS)
    return Rules(
        growth_map=growth_map,
        substeps=substeps,
        growth_factor=growth_rate ** (1 / substeps),
        beta=keys.get("beta", 1.0),
        crash_fraction=keys.get("crash_fraction", 1.0),
        crash_step=keys.get("crash_rate", 0.0) / substeps,
        user_growth=addresses.get("growth_map", 0),
        kernel_scales=by_trait / (2 * np.square(params.sigma_alpha)),
        asymmetric=params.asymmetry > 0,
        asymmetry=params.asymmetry * asymmetry_coefficients(params),
        user_kernel=addresses.get("competition_kernel", 0),
        k0=params.k0,
        capacity_scales=by_trait / np.square(params.sigma_k),
        quartic=params.capacity_shape == "quartic",
        user_capacity=addresses.get("carrying_capacity", 0),
        population_size=size,
        mutation_rate=keys["mutation_probability" if size else "mutation_rate"],
        mutation_size=params.mutation_size,
        radial=params.mutation_shape == "radial",
        mutant_density=1 / size if size else keys["mutant_density"] * params.k0,
        extinction_threshold=0.5 / size if size else keys["extinction_threshold"],
        merge_interval=params.merge_interval,
        merge_distance=keys["merge_distance"],
        tolerance=params.tolerance,
    )


def asymmetry_coefficients(params: Evolution) -> Floats:
    """The matrix b of asymmetric competition: the user's, or Gaussian with variance 1/d."""
    if params.asymmetry_matrix is not None:
        return params.asymmetry_matrix.values
    d = params.dimensions
    # A stream of its own, so that asymmetry leaves the draws of the run as they are.
    return np.random.default_rng([params.seed or 0, 1]).normal(0, d**-0.5, (d, d))
