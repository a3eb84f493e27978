"""Invasion fitness among residents whose densities are known, with its gradient and curvature.

Fitness is the mean of ln(growth) over the rows of a history. With S = sum_j alpha(y, x_j) N_j and
h = -d ln(growth) / d ln(load), its gradient is <h> grad ln K - sum_j <h N_j / S> grad alpha. Both
means are matrix products.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evodiv.cores import free_cores
from evodiv.evolution.biology.probes import Probes
from evodiv.model import Floats

_BLOCK = 128  # points at a time, whatever the number of threads
_MOST_DIRECTIONS = 10


class Surroundings:
    """All that decides the growth of a rare type, under any ecology."""

    probes: Any
    traits: Floats

    def fitness(self, points: Floats) -> Floats:
        raise NotImplementedError

    def gradients(self, points: Floats, loads: Any = None) -> tuple[Floats, Floats]:
        """The gradient at each point, and how much its fitness minds being more crowded, h."""
        raise NotImplementedError

    def sensitivity(self, points: Floats) -> float:
        """The typical h at these points."""
        raise NotImplementedError

    def spread(self, points: Floats) -> float:
        """How much their crowding varies through time, on a logarithmic scale."""
        raise NotImplementedError

    def densities(self) -> Floats:
        """The residents' means, as multiples of any k0."""
        raise NotImplementedError

    def curvatures(
        self, points: Floats, step: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The Hessian's leading eigenvalue and eigenvector at each point.

        They come from differences of the gradient, so that no term is left out. With many traits,
        Arnoldi's method looks only along the few directions that matter most. A trait that
        selection holds at an edge takes no part.
        """
        count, dimensions = points.shape
        if not count:
            return np.empty(0), points
        space, size = self.probes.space, min(dimensions, _MOST_DIRECTIONS)
        held = space.held(points, self.gradients(points)[0]) if space.has_edges else np.False_
        free = dimensions - np.broadcast_to(held, points.shape).sum(axis=1) - space.simplex
        basis, bent = np.zeros((2, count, size, dimensions))
        for k in range(size):
            way = unit(rng.standard_normal(points.shape)) * 1e-6 + unit(bent[:, k - 1])
            for _ in range(2):
                way = space.along(way, held) * (k < free)[:, None]
                way = unit(
                    way - np.einsum("sk,skd->sd", np.einsum("skd,sd->sk", basis, way), basis)
                )
            ends = space.confined(np.vstack([points + step * way, points - step * way]))
            rises = np.subtract(*np.split(self.gradients(ends)[0], 2))
            apart = (space.gaps(*np.split(ends, 2)) * way).sum(axis=1, keepdims=True)
            basis[:, k], bent[:, k] = way, rises / np.maximum(apart, 1e-3 * step)
        hessians = basis @ bent.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(hessians + hessians.transpose(0, 2, 1))
        return values[:, -1] / 2, np.einsum("sk,skd->sd", vectors[:, :, -1], basis)


@dataclass(frozen=True)
class Residents(Surroundings):
    probes: Probes
    traits: Floats
    history: Any
    """density / k0, with a row for each substep. At an equilibrium, one row is enough."""
    check: Callable[[], object] = bool
    """Called between pieces of work, which it may end by raising."""

    def loads(self, points: Floats) -> Floats:
        """A column for each point."""
        alpha = self.probes.kernel(points, self.traits, self.history.dtype.type)
        return (self.history @ alpha.T) * self._per_capacity(points)

    def fitness(self, points: Floats) -> Floats:
        """Per substep."""
        return self._in_blocks(
            lambda rows: self.probes.log_growth(self.loads(points[rows])).mean(axis=0), len(points)
        )

    def sensitivity(self, points: Floats) -> float:
        """The typical h at these points, over a step wide enough for maps that jump."""
        lighter, heavier = (
            replace(self, history=self.history * factor).fitness(points)
            for factor in (1 / 1.02, 1.02)
        )
        return float(np.median(np.abs(lighter - heavier)) / (2 * np.log(1.02)))

    def gradients(self, points: Floats, loads: Any = None) -> tuple[Floats, Floats]:
        """The gradient at each point, and its mean h. `loads` has a column for each, if known."""

        def block(rows: slice) -> Floats:
            probes, history, here = self.probes, self.history, points[rows]
            alpha, scales = (
                probes.kernel(here, self.traits, history.dtype.type),
                self._per_capacity(here),
            )
            if loads is None:
                weights = alpha @ history.T
            else:
                weights = np.multiply(
                    loads[:, rows].T, (1 / scales[:, None]).astype(loads.dtype), order="C"
                )
            h = probes.sensitivities(weights, scales)[:, None]
            slopes = probes.kernel_slopes(here, self.traits, alpha, weights @ history)
            return np.hstack([h * probes.capacity_slopes(here) - slopes, h])

        found = self._in_blocks(block, len(points))
        return found[:, :-1], found[:, -1]

    def spread(self, points: Floats) -> float:
        return float(np.median(np.log(self.loads(points) + 1e-300).std(axis=0)))

    def densities(self) -> Floats:
        return self.history.mean(axis=0, dtype=np.float64)

    def _per_capacity(self, points: Floats) -> Floats:
        return self.probes.rules.k0 * self.probes.inverse_capacity(points)

    def _in_blocks(self, function: Callable[[slice], Floats], count: int) -> Floats:
        def block(start: int) -> Floats:
            self.check()
            return function(slice(start, start + _BLOCK))

        starts = range(0, max(count, 1), _BLOCK)
        if (threads := min(self.probes.threads or free_cores(), len(starts))) == 1:
            return np.concatenate(list(map(block, starts)))
        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(block, starts)))


def unit(rows: Floats) -> Floats:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
