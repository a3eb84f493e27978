"""How often random communities are stable (Gardner and Ashby; May) or feasible (Roberts)."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from evodiv.continuous.models.matrices import (
    full_equilibrium,
    jacobian,
    leading_eigenvalue,
    signed_matrix,
)
from evodiv.errors import InputError
from evodiv.inputs.arguments import whole
from evodiv.model import Floats

MAX_SPECIES, MAX_DRAWS = 5000, 10**8
_VALUES_AT_ONCE = 2**21


class Feasibility(NamedTuple):
    """Shares of all the communities tried."""

    feasible: float
    """Every species is positive at equilibrium."""
    stable: float
    """The equilibrium is feasible and also locally stable."""


def stable_fraction(
    species: int, strength: float, connectance: float = 1.0, *, draws: int = 1000, seed: Any = None
) -> float:
    """The share of random Jacobians whose eigenvalues all have negative real parts.

    For many species it drops from 1 to 0 where strength * sqrt(species * connectance) passes 1.
    """
    species, draws = _checked(species, strength, draws)
    if not 0 <= connectance <= 1:
        raise InputError(f"connectance = {connectance!r}: give a probability, from 0 to 1.")
    rng, stable = np.random.default_rng(seed), 0
    for count in _batches(species, draws):
        spectra = np.linalg.eigvals(jacobian(species, strength, connectance, rng, count))
        stable += int((spectra.real.max(axis=1) < 0).sum())
    return stable / draws


def feasible_fraction(
    species: int, strength: float, *, draws: int = 10_000, seed: Any = None
) -> Feasibility:
    """The share of Lotka-Volterra communities with random signs that are feasible, and stable.

    If there are no more patterns of signs than `draws`, each is tried once and the result is exact.
    A singular matrix counts as not feasible.
    """
    species, draws = _checked(species, strength, draws)
    counts = np.zeros(3)
    for matrices in _sign_patterns(species, strength, draws, np.random.default_rng(seed)):
        levels = full_equilibrium(matrices, np.ones(species))
        # Round strengths put some abundances at exactly zero, which rounding must not tip over.
        feasible = (levels > 1e-12).all(axis=1)
        stable = leading_eigenvalue(matrices[feasible], levels[feasible]) < 0
        counts += len(matrices), feasible.sum(), stable.sum()
    return Feasibility(*(counts[1:] / counts[0]).tolist())


def _sign_patterns(
    species: int, strength: float, draws: int, rng: np.random.Generator
) -> Iterator[Floats]:
    links = species * (species - 1)
    if links > math.log2(draws):
        yield from (signed_matrix(species, strength, rng, n) for n in _batches(species, draws))
        return
    done = 0
    for count in _batches(species, 2**links):
        bits = np.arange(done, done + count)[:, None] >> np.arange(links) & 1
        matrices = np.ones((count, species, species))
        matrices[:, ~np.eye(species, dtype=np.bool_)] = strength * (2 * bits - 1)
        done += count
        yield matrices


def _batches(species: int, draws: int) -> list[int]:
    size = max(_VALUES_AT_ONCE // species**2, 1)
    return [min(size, draws - done) for done in range(0, draws, size)]


def _checked(species: int, strength: float, draws: int) -> tuple[int, int]:
    if not 0 <= strength < math.inf:
        raise InputError(f"strength = {strength!r}: give a finite number of 0 or more.")
    return whole("species", species, 1, MAX_SPECIES), whole("draws", draws, 1, MAX_DRAWS)
