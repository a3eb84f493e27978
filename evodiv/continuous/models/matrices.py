"""The algebra of dN_i/dt = N_i (r_i - sum_j A_ij N_j): equilibria, and some kinds of matrix A."""

import math
from typing import Any

import numpy as np

from evodiv.errors import InputError
from evodiv.model import Floats

_SINGULAR = 1e12


def full_equilibrium(interactions: Floats, growth_rate: Floats) -> Floats:
    """N with A N = r, negative entries and all; NaN if A is singular. A may be a stack."""
    regular = np.linalg.cond(interactions, 1) < _SINGULAR
    safe = np.where(regular[..., None, None], interactions, np.eye(len(growth_rate)))
    return np.where(regular[..., None], np.linalg.solve(safe, growth_rate), np.nan)


def leading_eigenvalue(interactions: Floats, abundances: Floats) -> Any:
    """The largest real part in the spectrum of the Jacobian, -diag(N) A, at an equilibrium."""
    return np.linalg.eigvals(-abundances[..., None] * interactions).real.max(axis=-1)


def uninvadable_equilibrium(
    interactions: Floats, growth_rate: Floats, max_switches: int = 500
) -> Floats | None:
    """An equilibrium without negative abundances that no absent species can invade, or None.

    Murty's rule: start with all present, and keep switching the first species that offends.
    """
    present = np.ones(len(growth_rate), dtype=np.bool_)
    tried: set[bytes] = set()
    while len(tried) <= max_switches and present.tobytes() not in tried:
        tried.add(present.tobytes())
        abundances = np.zeros(len(growth_rate))
        try:
            block = interactions[present][:, present]
            abundances[present] = np.linalg.solve(block, growth_rate[present])
        except np.linalg.LinAlgError:
            return None
        offends = np.where(
            present, abundances <= 0, growth_rate - interactions @ abundances > 1e-12
        )
        if not offends.any():
            return abundances
        present[offends.argmax()] ^= True
    return None


def positions(species: int, dimensions: int = 1) -> Floats:
    """Niche centres one unit apart: along a line, or filling a hexagon row by row."""
    if dimensions == 1:
        return np.arange(species, dtype=np.float64)[:, None]
    if dimensions != 2:
        raise InputError(f"dimensions = {dimensions!r}: niches lie on a line (1) or a plane (2).")
    rings = (math.isqrt(12 * species - 3) - 3) // 6
    inner, outer = (3 * k * (k + 1) + 1 for k in (rings, rings + 1))
    if species != inner:
        raise InputError(f"species = {species} does not fill a hexagon. Use {inner} or {outer}.")
    steps = range(-rings, rings + 1)
    cells = [(across, up) for up in steps for across in steps if abs(across + up) <= rings]
    return np.array(cells) @ np.array([[1, 0], [0.5, math.sqrt(0.75)]])


def overlaps(species: int, overlap: float, dimensions: int = 1) -> Floats:
    """The competition matrix, overlap ** distance**2."""
    centres = positions(species, dimensions)
    return overlap ** np.rint(sum(np.subtract.outer(axis, axis) ** 2 for axis in centres.T))


def jacobian(
    species: int, strength: float, connectance: float, rng: np.random.Generator, *stack: int
) -> Floats:
    """-1 on the diagonal; elsewhere Normal(0, strength) with chance `connectance`, or else 0."""
    shape = (*stack, species, species)
    links = rng.normal(0, strength, shape) * (rng.random(shape) < connectance)
    return np.where(np.eye(species), -1.0, links)


def signed_matrix(species: int, strength: float, rng: np.random.Generator, *stack: int) -> Floats:
    """1 on the diagonal; elsewhere plus or minus `strength`, with equal odds."""
    links = rng.choice([-strength, strength], (*stack, species, species))
    return np.where(np.eye(species), 1.0, links)
