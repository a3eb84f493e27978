"""Cavity solution and stability of MacArthur's model with weak direct interactions.

After Dalmedigos & Bunin (2020), appendices C and D, with two corrections: their equation C1 has a
stray factor nu in <N^2>, and D1 lacks the factors phi that a block of S* rows brings.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from evodiv.errors import RunError
from evodiv.theory.moments import CavitySolution, Moments, truncated_moments

_DELTAS = (-9.0, 5.0)


@dataclass(frozen=True)
class Pool(Moments):
    """The moments of a random pool, scaled by the number of species."""

    direct_mean: float
    """omega mu_d."""
    direct_spread: float
    """omega sigma_d."""
    symmetry: float


def solve(pool: Pool) -> CavitySolution | None:
    """The physical solution, or None where it has ceased to exist.

    The unknowns are h = 1/<N> and Delta, the mean growth rate of an invader over its deviation.
    Of the two roots in h only the larger is physical.
    """
    h = np.geomspace(1e7, 1e-4, 700)
    low, high = np.full_like(h, _DELTAS[0]), np.full_like(h, _DELTAS[1])
    for _ in range(30):
        middle = (low + high) / 2
        inside = _variance_balance(pool, middle, h) > 0
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    growth = _mean_balance(pool, low, h)
    if not growth[0] > 0:
        raise RunError("Hardly any species survives in this pool. Raise supply or mu_c.")

    def delta_at(h: float) -> float:
        return brentq(lambda delta: _variance_balance(pool, delta, h), *_DELTAS, xtol=1e-14)

    for k in np.flatnonzero((growth[:-1] > 0) & (growth[1:] <= 0))[:1]:
        try:
            root = brentq(lambda h: _mean_balance(pool, delta_at(h), h), h[k + 1], h[k], rtol=1e-13)
        except ValueError:
            return None
        delta = delta_at(root)
        # A change of sign can also be the jump at which the cubic loses its positive root.
        if abs(_variance_balance(pool, delta, root)) < 1e-6:
            return _solution(pool, delta, root)
    return None


def smallest_eigenvalue(
    fraction: float, ratio: float, sigma_c: float, direct_spread: float, symmetry: float
) -> float:
    """The left edge of the spectrum of c c' + omega d among a `fraction` of the species."""
    if direct_spread == 0:
        return sigma_c**2 * max(math.sqrt(ratio) - math.sqrt(fraction), 0.0) ** 2
    c, v, k = fraction * sigma_c**2, fraction * direct_spread**2, ratio / fraction
    a = brentq(lambda a: v * a * a + k * (c * a / (1 - c * a)) ** 2 - 1, -1.01 / math.sqrt(v), 0.0)
    return (1 + symmetry) * v * a + k * c / (1 - c * a) ** 2


def _responses(pool: Pool, phi: Any) -> tuple[Any, Any]:
    """A species' effective self-limitation u (NaN unless positive), and the susceptibility chi."""
    variance, echo = pool.sigma_c**2, pool.symmetry * pool.direct_spread**2
    u = variance * (pool.ratio - phi)
    if echo:  # u is the largest real root of a cubic: an eigenvalue of its companion matrix
        companion = np.zeros((*np.shape(phi), 3, 3))
        companion[..., 0, :] = np.stack([u, -echo * phi, -echo * variance * phi**2], axis=-1)
        companion[..., 1, 0] = companion[..., 2, 1] = 1.0
        roots = np.linalg.eigvals(companion)
        u = np.where(roots.imag == 0, roots.real, -np.inf).max(axis=-1)
    u = np.where(u > 0, u, np.nan)
    return u, u / (u + variance * phi)


def _variance_balance(pool: Pool, delta: Any, h: Any) -> Any:
    """Zero where the variance of the growth rates is the one that the abundances produce."""
    w0, w1, w2 = truncated_moments(delta)
    u, chi = _responses(pool, w0)
    through_resources = pool.ratio * pool.sigma_c**2 * chi**2
    supply = (pool.sigma_supply * h) ** 2 + (pool.supply * h - pool.mu_c) ** 2
    variance = w2 * (pool.direct_spread**2 + through_resources * pool.sigma_c**2)
    variance += w1**2 * (through_resources * supply + (pool.sigma_maintenance * h) ** 2)
    return np.where(u > 0, 1 - variance / u**2, -1.0)


def _mean_balance(pool: Pool, delta: Any, h: Any) -> Any:
    """Zero where the mean growth rate is the one that the abundances produce."""
    w0, w1, _ = truncated_moments(delta)
    u, chi = _responses(pool, w0)
    intake = pool.ratio * pool.mu_c * chi * (pool.supply * h - pool.mu_c)
    return intake - pool.direct_mean - pool.maintenance * h - delta * u / w1


def _solution(pool: Pool, delta: float, h: float) -> CavitySolution:
    phi, w1, w2 = map(float, truncated_moments(delta))
    chi = float(_responses(pool, phi)[1])
    mean_square = w2 / (w1 * h) ** 2
    level = chi * (pool.supply - pool.mu_c / h)
    spread = chi**2 * (pool.sigma_supply**2 + pool.sigma_c**2 * mean_square)
    return CavitySolution(
        surviving_fraction=phi,
        packing=phi / pool.ratio,
        resource_fraction=1.0,
        mean_abundance=1 / h,
        mean_square_abundance=mean_square,
        mean_resource=level,
        mean_square_resource=level**2 + spread,
        susceptibility=chi,
        lambda_min=smallest_eigenvalue(
            phi, pool.ratio, pool.sigma_c, pool.direct_spread, pool.symmetry
        ),
    )
