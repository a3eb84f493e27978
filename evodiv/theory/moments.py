"""What both cavity theories share: the truncated Gaussian's moments, and the form of the answer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr


@dataclass(frozen=True)
class Moments:
    ratio: float
    """Resources per species, M/S."""
    mu_c: float
    sigma_c: float
    supply: float
    sigma_supply: float
    maintenance: float
    sigma_maintenance: float


@dataclass(frozen=True)
class CavitySolution:
    """The steady state of a very large random community. Means include the extinct."""

    surviving_fraction: float
    """S*/S."""
    packing: float
    """Survivors per resource, S*/M."""
    resource_fraction: float
    """M*/M, the share of resources that are not exhausted."""
    mean_abundance: float
    mean_square_abundance: float
    mean_resource: float
    mean_square_resource: float
    susceptibility: float
    """chi: the mean response of a resource to its own supply, or if external to less dilution."""
    lambda_min: float | None = None
    """The smallest real part in the spectrum of the survivors' interactions (MacArthur's model)."""


def truncated_moments(delta: Any) -> tuple[Any, Any, Any]:
    """The zeroth, first and second moments of max(0, z + delta) for a standard normal z."""
    w0 = ndtr(delta)
    w1 = np.exp(-delta * delta / 2) / math.sqrt(2 * math.pi) + delta * w0
    return w0, w1, w0 + delta * w1
