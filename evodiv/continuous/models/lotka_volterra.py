"""Lotka-Volterra communities: with any matrix, and along niche axes."""

from typing import ClassVar

import numpy as np

from evodiv.continuous.base import Model
from evodiv.continuous.shapes import Array, Shapes, Values
from evodiv.continuous.system import System
from evodiv.model import NonNegative
from evodiv.table import Table


def lotka_volterra(
    abundances: Array, _: Array, growth: Array, __: Array, rates: Array, interactions: Array
) -> None:
    for i in range(abundances.size):
        load = 0.0
        for j in range(abundances.size):
            load += interactions[i, j] * abundances[j]
        growth[i] = rates[i] - load


class LotkaVolterra(Model):
    """dN_i/dt = N_i (r_i - sum_j A_ij N_j), with your own matrix A."""

    shapes: ClassVar[Shapes] = {"interactions": ("species", "species"), "growth_rate": ("species",)}

    model: str = "lotka-volterra"
    interactions: Table
    """A: how much the column's species slows the growth of the row's. Negative values help."""
    growth_rate: Values = 1.0
    """r: each species' growth rate when alone and rare."""
    immigration: NonNegative = 0.0
    """Added to every dN/dt."""

    def system(self, rng: np.random.Generator) -> System:
        return System(
            lotka_volterra,
            (self.array("growth_rate"), self.array("interactions")),
            self.array("initial_abundances", 0.1),
            species_names=self.names("species"),
            immigration=self.immigration,
        )
