"""The boom-bust model in plain NumPy: slow, close to the equations, and the engine's yardstick.

It draws the same random numbers and keeps phenotypes in the same order as the engine, so the two
can be compared generation by generation. `x` has a row of traits for each density in `n`.
"""

import numpy as np
from numpy.random import Generator

from evodiv.evolution.models.keys import Evolution, asymmetry_coefficients
from evodiv.evolution.models.parameters import BoomBust
from evodiv.model import Floats


def load(x: Floats, n: Floats, p: Evolution) -> Floats:
    """L_s = sum_p alpha(x_s, x_p) N_p / K(x_s)."""
    gaps = x[:, None] - x[None, :]
    alpha = np.exp(-np.sum((gaps / p.sigma_alpha) ** 2, axis=2) / 2)
    if p.asymmetry:
        alpha *= np.exp(
            -p.asymmetry * np.einsum("ij,spi,pj->sp", asymmetry_coefficients(p), gaps, x)
        )
    power = 4 if p.capacity_shape == "quartic" else 2
    capacity = p.k0 * np.exp(-np.sum((x / p.sigma_k) ** power, axis=1) / power)
    return alpha @ n / capacity


def grow(x: Floats, n: Floats, p: BoomBust) -> Floats:
    """The Bellows map."""
    return n * p.growth_rate / (1 + (p.growth_rate - 1) * load(x, n, p) ** p.beta)


def remove(x: Floats, n: Floats, gone: np.ndarray) -> tuple[Floats, Floats]:
    """Drop some phenotypes, letting the last one fill each gap."""
    order = list(range(len(n)))
    for s in np.flatnonzero(gone)[::-1]:
        order[s] = order[-1]
        order.pop()
    return x[order], n[order]


def mutate(x: Floats, n: Floats, p: BoomBust, rng: Generator) -> tuple[Floats, Floats]:
    """Add one mutant, whose parent is drawn in proportion to density."""
    parent = np.searchsorted(np.cumsum(n), rng.random() * n.sum(), side="right")
    step = rng.standard_normal(p.dimensions)
    if p.mutation_shape == "radial":
        step *= rng.standard_normal() / np.linalg.norm(step)
    return np.vstack([x, x[parent] + p.mutation_size * step]), np.append(n, p.mutant_density * p.k0)


def merge(x: Floats, n: Floats, p: BoomBust) -> tuple[Floats, Floats]:
    """One pass, in which each phenotype and its later neighbours move to their centre of mass."""
    x, n = x.copy(), n.copy()
    for s in range(len(n)):
        group = s + np.flatnonzero(np.linalg.norm(x[s:] - x[s], axis=1) < p.merge_distance)
        if n[s] > 0 and len(group) > 1:
            x[s] = np.average(x[group], axis=0, weights=n[group])
            n[s], n[group[1:]] = n[group].sum(), 0
    return remove(x, n, n == 0)


def step(
    x: Floats, n: Floats, p: BoomBust, rng: Generator, generation: int
) -> tuple[Floats, Floats]:
    """The community of `generation`, from that of the one before."""
    n = grow(x, n, p)
    x, n = remove(x, n, n < p.extinction_threshold)
    if len(n) and rng.random() < p.mutation_rate:
        x, n = mutate(x, n, p, rng)
    if generation % p.merge_interval == 0:
        x, n = merge(x, n, p)
    return x, n
