"""Solves for the densities at which a community rests, where the ecology would come to rest."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from evodiv.evolution.biology.probes import Probes
from evodiv.model import Floats

_MOST_SOLVED = 4500  # beyond this, a window of generations costs less than a factorisation
_MOST_ANALYSED = 150  # for the eigenvalues, which are needed unless the kernel is positive definite
_MOST_SWITCHES = 12


class Equilibrium:
    """At rest every load is the one at which growth is 1, so densities solve a linear system."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.load, self.slope = probes, math.nan, math.inf
        loads = np.geomspace(2.0**-20, 2.0**20, 161)
        growth = probes.log_growth(loads[None])[0]
        grows = growth > 0
        if grows[0] and np.count_nonzero(np.diff(grows)) == 1:
            k = int(grows.argmin())
            self.load = brentq(self._growth, loads[k - 1], loads[k], xtol=1e-300, rtol=1e-15)
            self.slope = (
                self._growth(self.load * (1 - 1e-6)) - self._growth(self.load * (1 + 1e-6))
            ) / 2e-6

    def _growth(self, load: float) -> float:
        return float(self.probes.log_growth(np.array([[load]]))[0, 0])

    def densities(self, traits: Floats) -> Floats | None:
        """Those of a stable equilibrium that none of the excluded can invade, or None."""
        # One mode, all densities rising together, is stable only below this slope of the map.
        if not 0 < self.slope < 2 - 1e-9 or len(traits) > _MOST_SOLVED:
            return None
        alpha = self.probes.kernel(traits, traits)
        limits = self.load / self.probes.inverse_capacity(traits)
        present = np.ones(len(traits), np.bool_)
        for _ in range(_MOST_SWITCHES):
            block = alpha if present.all() else alpha[np.ix_(present, present)]
            solution, definite = _solved(block, limits[present], self.probes.symmetric)
            if solution is None:
                return None
            (density := np.zeros(len(traits)))[present] = solution
            if len(solution) == len(traits) and solution.min() > 0:
                wrong = ~present
            else:
                wrong = np.where(present, density <= 0, alpha @ density < limits * (1 - 1e-10))
            if not wrong.any():
                density[density < self.probes.rules.extinction_threshold] = 0
                stable = definite or self._is_stable(block, solution)
                return density if stable and density.any() else None
            if not (present := present ^ wrong).any():
                break
        return None

    def _is_stable(self, alpha: Floats, density: Floats) -> bool:
        if not 1 < len(density) <= _MOST_ANALYSED:
            return len(density) == 1
        shares = alpha * density / (alpha @ density)[:, None]
        return bool(np.abs(1 - self.slope * np.linalg.eigvals(shares)).max() < 1)


def _solved(alpha: Floats, limits: Floats, symmetric: bool) -> tuple[Floats | None, bool]:
    """The solution, and whether the matrix is positive definite, which makes it stable."""
    if symmetric:
        _, solution, failed = lapack.dposv(alpha.T, limits, lower=True)
        if not failed:
            return solution, True
    if len(alpha) > _MOST_ANALYSED:
        return None, False
    *_, solution, failed = lapack.dgesv(alpha, limits)
    return None if failed else solution, False
