"""Equilibria of dN_i/dt = N_i (r_i - sum_j A_ij N_j), found by algebra."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.errors import InputError

Array = NDArray[np.float64]

_SINGULAR = 1e12


def full_equilibrium(interactions: Array, growth_rate: Array) -> Array:
    """N with A N = r, negative entries and all; NaN if A is singular. A may be a stack."""
    regular = np.linalg.cond(interactions, 1) < _SINGULAR
    safe = np.where(regular[..., None, None], interactions, np.eye(len(growth_rate)))
    return np.where(regular[..., None], np.linalg.solve(safe, growth_rate), np.nan)


def leading_eigenvalue(interactions: Array, abundances: Array) -> Any:
    """The largest real part in the spectrum of the Jacobian, -diag(N) A, at an equilibrium."""
    return np.linalg.eigvals(-abundances[..., None] * interactions).real.max(axis=-1)


def uninvadable_equilibrium(
    interactions: Array, growth_rate: Array, max_switches: int = 500
) -> Array | None:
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


def require_count(name: str, value: Any, most: int) -> int:
    """An argument as a whole number from 1 to `most`."""
    if not isinstance(value, Real) or not 1 <= float(value) <= most or float(value) % 1:
        raise InputError(f"{name} = {value!r}: give a whole number from 1 to {most}.")
    return int(float(value))
