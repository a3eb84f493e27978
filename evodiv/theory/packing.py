"""Cavity solutions for self-renewing and for externally supplied resources.

After Cui, Marsland & Mehta (2020). Supplied resources are averaged exactly here, where the paper
expands them to first order. The equations with a trade-off are derived in the same way: a species
then earns sum_a C_a (R_a - 1) against a maintenance of mean zero.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import root
from scipy.special import ndtr, ndtri

from evodiv.errors import RunError
from evodiv.theory.moments import CavitySolution, Moments, truncated_moments

_NORMAL = np.linspace(-8, 8, 801)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Pool(Moments):
    """The moments of a random pool, scaled by the number of resources."""

    external: bool
    dilution_rate: float
    sigma_dilution_rate: float
    tradeoff: bool

    @property
    def paid_for(self) -> float:
        """The resource level whose intake the trade-off takes back as maintenance."""
        return 1.0 if self.tradeoff else 0.0


class _Resources(NamedTuple):
    present: float
    mean: float
    variance: float
    susceptibility: float


def solve(pool: Pool) -> CavitySolution:
    """Find Delta, sigma_g and b at which species and resources are consistent with each other.

    An invader's growth rate has deviation sigma_g and mean Delta sigma_g; b is how strongly the
    consumers push back on a rise in one resource.
    """
    rng = np.random.default_rng(0)
    # Start with a third of the niches filled and an abundance that eats the supply.
    delta = ndtri(min(pool.ratio, 1.0) / 3)
    spread = pool.sigma_maintenance + (0 if pool.tradeoff else pool.sigma_c / max(pool.mu_c, 1))
    guess = np.array([delta, math.log(spread or pool.sigma_c), 0.0])
    with np.errstate(all="ignore"):
        for attempt in range(200):
            start = guess + rng.normal(size=3) * (0.5, 1.0, 4.0) * min(attempt / 4, 1.0)
            found = root(lambda unknowns: _mismatch(pool, unknowns)[0], start, tol=1e-13)
            mismatch, solution = _mismatch(pool, found.x)
            if np.abs(mismatch).max() < 1e-7:
                return solution
    raise RunError(
        "The cavity equations have no solution that could be found. Check that species can survive "
        "on this supply, and that their maintenance is positive, its noise included."
    )


def _mismatch(pool: Pool, unknowns: NDArray[np.float64]) -> tuple[list[float], CavitySolution]:
    delta, (sigma_g, b) = unknowns[0], np.exp(unknowns[1:])
    phi, w1, w2 = truncated_moments(delta)
    chi = phi / (pool.ratio * b)
    unit = sigma_g / (pool.sigma_c**2 * chi)
    mean, mean_square = unit * w1, unit**2 * w2
    consumption = pool.mu_c * mean / pool.ratio - b * pool.paid_for
    variance = pool.sigma_c**2 * mean_square / pool.ratio
    resources = (_supplied if pool.external else _self_renewing)(pool, consumption, variance, b)
    gain = resources.mean - pool.paid_for
    spread = np.sqrt(pool.sigma_c**2 * (gain**2 + resources.variance) + pool.sigma_maintenance**2)
    growth = pool.mu_c * gain - (0.0 if pool.tradeoff else pool.maintenance)
    mismatch = [
        np.arcsinh(growth / spread - delta),
        np.log(spread / sigma_g),
        np.log(resources.susceptibility / chi),
    ]
    results = (phi, phi / pool.ratio, resources.present, mean, mean_square, resources.mean)
    square = resources.mean**2 + resources.variance
    return mismatch, CavitySolution(*map(float, (*results, square, chi)))


def _self_renewing(pool: Pool, consumption: float, variance: float, b: float) -> _Resources:
    """R = max(0, K - consumption)/(1 + b)."""
    return _truncated(pool.supply - consumption, np.sqrt(pool.sigma_supply**2 + variance), 1 + b)


def _truncated(mean: float, deviation: float, divisor: float) -> _Resources:
    """The statistics of max(0, a Gaussian)/divisor."""
    delta = mean / deviation
    w0, w1, _ = truncated_moments(delta)
    # This form of w2 - w1^2 does not cancel when nearly all resources are present.
    variance = w0 - w1 * truncated_moments(-delta)[1]
    unit = deviation / divisor
    return _Resources(w0, unit * w1, unit**2 * variance, w0 / divisor)


def _supplied(pool: Pool, consumption: float, variance: float, b: float) -> _Resources:
    """R solves K = R (x + b R) for a Gaussian loss rate x. Negative draws of K count as zero."""
    loss = pool.dilution_rate + consumption
    deviation = np.sqrt(pool.sigma_dilution_rate**2 + variance)
    x = loss + deviation * _NORMAL
    supply, weights, unsupplied = _supplies(pool)
    q = np.sqrt(x * x + 4 * b * supply)
    levels = np.where(x > 0, 2 * supply / (q + x), (q - x) / (2 * b))
    rest = _truncated(-loss, deviation, b)
    mean = weights @ levels @ _NORMAL_WEIGHTS + unsupplied * rest.mean
    return _Resources(
        1 - unsupplied * (1 - rest.present),
        mean,
        weights @ (levels - mean) ** 2 @ _NORMAL_WEIGHTS
        + unsupplied * (rest.variance + (rest.mean - mean) ** 2),
        weights @ (levels / q) @ _NORMAL_WEIGHTS + unsupplied * rest.susceptibility,
    )


def _supplies(pool: Pool) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
    """A column of quadrature nodes for the positive K, their weights, and the weight of K = 0."""
    if pool.sigma_supply == 0:
        return np.array([[pool.supply]]), np.ones(1), 0.0
    lowest = max(-pool.supply / pool.sigma_supply, -7.0)
    z = lowest + (7.0 - lowest) * (_NODES + 1) / 2
    weights, unsupplied = _NODE_WEIGHTS * np.exp(-z * z / 2), ndtr(-pool.supply / pool.sigma_supply)
    weights *= (1 - unsupplied) / weights.sum()
    return (pool.supply + pool.sigma_supply * z)[:, None], weights, unsupplied
