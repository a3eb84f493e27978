"""The convex program whose optimum is a community's uninvadable steady state.

The resource levels minimise a convex function under the constraints that no species grows,
and the abundances are the Lagrange multipliers of those constraints (Cui, Marsland & Mehta 2020).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evodiv.model import Floats


@dataclass(frozen=True)
class Program:
    """Minimise sum(curvature R^2/2 + cost R - inflow ln R) where rows @ R <= limits.

    The rows are one per species and then, unless levels may be negative, one per resource.
    """

    preferences: Floats
    supply: Floats
    maintenance: Floats
    dilution_rate: Floats
    dynamics: str

    @cached_property
    def curvature(self) -> float:
        return 0.0 if self.dynamics == "external" else 1.0

    @cached_property
    def cost(self) -> Floats:
        return self.dilution_rate if self.dynamics == "external" else -self.supply

    @cached_property
    def inflow(self) -> Floats:
        return self.supply if self.dynamics == "external" else np.zeros_like(self.supply)

    @cached_property
    def rows(self) -> Floats:
        if self.dynamics == "reduced":
            return self.preferences
        return np.vstack([self.preferences, -np.eye(len(self.supply))])

    @cached_property
    def limits(self) -> Floats:
        return self.per_row(self.maintenance, np.zeros_like(self.supply))

    @cached_property
    def products(self) -> Floats:
        """Each row's slack times its multiplier at the optimum: zero, or a resource's inflow."""
        return self.per_row(np.zeros_like(self.maintenance), self.inflow)

    def per_row(self, of_species: Floats, of_resources: Floats) -> Floats:
        return np.concatenate([of_species, of_resources])[: len(self.rows)]

    def violation(self, abundances: Floats, resources: Floats) -> float:
        """How far a state is from meeting the optimality conditions, relative to their terms.

        Survivors do not grow, nobody can invade, and every resource is in balance or is absent
        and cannot return. Negative and non-finite values count as infinitely far.
        """
        if not (abundances >= 0).all() or (self.dynamics != "reduced" and (resources < 0).any()):
            return np.inf
        tiny, sizes = np.finfo(float).tiny, np.abs(self.preferences)
        growth = self.preferences @ resources - self.maintenance
        growth /= sizes @ np.abs(resources) + np.abs(self.maintenance) + tiny
        income = self.inflow / np.where(self.inflow > 0, resources, 1.0)
        renewal = income - self.curvature * resources - self.cost - abundances @ self.preferences
        renewal /= (
            income
            + self.curvature * np.abs(resources)
            + np.abs(self.cost)
            + abundances @ sizes
            + tiny
        )
        present = (resources > 0) | (self.dynamics == "reduced")
        rates = np.concatenate([growth, renewal])
        worst = np.where(np.concatenate([abundances > 0, present]), np.abs(rates), rates).max()
        return max(float(worst), 0.0) if np.isfinite(rates).all() else np.inf
