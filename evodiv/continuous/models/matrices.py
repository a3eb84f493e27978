"""The algebra of dN_i/dt = N_i (r_i - sum_j A_ij N_j): equilibria, and some kinds of matrix A."""

import math
from typing import Any, NamedTuple

import numpy as np

from evodiv.errors import InputError
from evodiv.model import Floats

_SINGULAR = 1e12
_ROUNDING = 1e-14


class Verdict(NamedTuple):
    feasible: bool
    stable: bool
    neutral: bool
    """Rounding could have decided one of the others, which is then False."""


def full_equilibrium(interactions: Floats, growth_rate: Floats) -> Floats:
    """N with A N = r, negative entries and all; NaN if A is singular. A may be a stack."""
    matrix, rates, units = _balanced(interactions, growth_rate)
    regular = np.linalg.cond(matrix, 1) < _SINGULAR
    safe = np.where(regular[..., None, None], matrix, np.eye(len(growth_rate)))
    levels = np.linalg.solve(safe, rates[..., None])[..., 0] * units
    return np.where(regular[..., None], levels, np.nan)


def _balanced(interactions: Floats, growth_rate: Floats) -> tuple[Floats, Floats, Floats]:
    """A and r with 1 as the largest size in each column and row, and the units that this gives N.

    A species' unit scales its column, so the result is the same whatever the units were.
    """
    columns = np.abs(interactions).max(axis=-2)
    units = 1 / np.where(columns > 0, columns, 1.0)
    matrix = interactions * units[..., None, :]
    rows = np.abs(matrix).max(axis=-1)
    rows = np.where(rows > 0, rows, 1.0)
    return matrix / rows[..., None], growth_rate / rows, units


def verdict(interactions: Floats, growth_rate: Floats) -> Verdict:
    """Whether all species can be at equilibrium together, and whether that is locally stable."""
    matrix, rates, units = _balanced(interactions, growth_rate)
    if not np.linalg.cond(matrix, 1) < _SINGULAR:
        feasible = _has_positive_solution(matrix, rates)
        return Verdict(feasible, False, feasible)
    levels = np.linalg.solve(matrix, rates)
    sizes = np.abs(np.linalg.inv(matrix)) @ (np.abs(matrix) @ np.abs(levels) + np.abs(rates))
    if (levels <= _ROUNDING * sizes).any():
        return Verdict(False, False, bool((levels >= -_ROUNDING * sizes).all()))
    jacobian = -interactions * (units * levels)  # in ln N, which has no units
    leading = np.linalg.eigvals(jacobian).real.max()
    margin = _ROUNDING * len(levels) * np.abs(jacobian).sum(axis=1).max()
    return Verdict(True, bool(leading < -margin), bool(abs(leading) <= margin))


def _has_positive_solution(matrix: Floats, rates: Floats) -> bool:
    """Positive weights with A N = w r exist if and only if weights of at least 1 do."""
    from scipy.optimize import nnls

    system = np.column_stack([matrix, -rates / (np.abs(rates).max() or 1.0)])
    surplus, residual = nnls(system, -system.sum(axis=1), maxiter=100 * len(rates))
    return bool(residual <= 1e-9 * (1 + surplus.max()) and surplus.max() < 1e7)


def capacities(interactions: Floats, growth_rate: Floats) -> Floats:
    """The abundance that each species reaches alone. For one that does not, the least at which its
    effect on another equals that one's own rate; and failing that, 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        alone = growth_rate / interactions.diagonal()
        lacking = ~((growth_rate > 0) & (interactions.diagonal() > 0))
        felt = np.abs(growth_rate[:, None] / interactions[:, lacking])
    alone[lacking] = felt.min(axis=0, where=felt > 0, initial=np.inf)
    return np.where(alone < np.inf, alone, 1.0)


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
        rounding = 1e-12 * (np.abs(growth_rate) + np.abs(interactions) @ np.abs(abundances))
        invades = growth_rate - interactions @ abundances > rounding
        offends = np.where(present, abundances <= 0, invades)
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
