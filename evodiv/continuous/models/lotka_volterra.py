"""Lotka-Volterra communities: with any matrix, along niche axes, random, and assembled."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from evodiv.continuous.models import assembly, matrices
from evodiv.continuous.models.base import Model, Size
from evodiv.continuous.models.chemostat import DE_BOER
from evodiv.continuous.models.system import System
from evodiv.inputs.shapes import Shapes, Values
from evodiv.inputs.table import Table
from evodiv.model import Count, Floats, NonNegative, Positive, Probability, Real, Summary

# Above this size, the eigenvalues would hold up every save.
_MOST_ANALYSED = 500


def interactions(
    abundances: Floats, _: Floats, growth: Floats, __: Floats, growth_rate: Floats, matrix: Floats
) -> None:
    for i in range(abundances.size):
        load = 0.0
        for j in range(abundances.size):
            load += matrix[i, j] * abundances[j]
        growth[i] = growth_rate[i] - load


class Interacting(System):
    """Reports whether all its species can be at equilibrium together, and stably so."""

    def summary(self, abundances: Floats, resources: Floats) -> Summary:
        return self._verdict if abundances.size <= _MOST_ANALYSED else {}

    @cached_property
    def _verdict(self) -> Summary:
        growth_rate, matrix = self.constants
        levels = matrices.full_equilibrium(matrix, growth_rate)
        feasible = bool((levels > 0).all())
        stable = feasible and bool(matrices.leading_eigenvalue(matrix, levels) < 0)
        return {"feasible": feasible, "stable": stable}


class LotkaVolterra(Model):
    """dN_i/dt = N_i (r_i - sum_j A_ij N_j), with your own matrix A."""

    references: ClassVar[tuple[str, ...]] = (DE_BOER,)
    shapes: ClassVar[Shapes] = {"interactions": ("species", "species"), "growth_rate": ("species",)}

    model: str = "lotka-volterra"
    interactions: Table
    """A: how much the column's species slows the growth of the row's. Negative values help."""
    growth_rate: Values = 1.0
    """r: each species' growth rate when alone and rare."""
    immigration: NonNegative = 0.0
    """Added to every dN/dt."""

    def system(self, rng: np.random.Generator) -> System:
        return Interacting(
            interactions,
            (self.array("growth_rate"), self.array("interactions")),
            self.array("initial_abundances", 0.1),
            species_names=self.names("species"),
            immigration=self.immigration,
        )


class Niches(Model):
    """Evenly spaced competitors with Gaussian niches. Some drop out if they overlap much."""

    references: ClassVar[tuple[str, ...]] = (DE_BOER,)

    model: str = "niches"
    species: Size = 7
    """How many species there are. In two dimensions they fill a hexagon: 7, 19, 37, 61..."""
    dimensions: Annotated[Count, Field(le=2)] = 1
    """Whether niches lie on a line (1) or on a hexagonal lattice (2)."""
    overlap: Annotated[Real, Field(ge=0, le=1)] = 0.5
    """alpha: the competition between neighbours, exp(-(spacing / (2 width))**2)."""
    growth_rate: Positive = 1.0
    """Every species' growth rate when alone and rare."""

    def system(self, rng: np.random.Generator) -> System:
        matrix = self.growth_rate * matrices.overlaps(self.species, self.overlap, self.dimensions)
        rates = np.full(self.species, self.growth_rate)
        return Interacting(interactions, (rates, matrix), np.full(self.species, 0.1))

    @model_validator(mode="after")
    def _check_lattice(self) -> Self:
        matrices.positions(self.species, self.dimensions)
        return self


class RandomJacobian(Model):
    """A community whose equilibrium, N = 1 for all, has one of May's random Jacobians."""

    references: ClassVar[tuple[str, ...]] = (
        "May RM (1972). Will a large complex system be stable? Nature 238: 413-414.",
        DE_BOER,
    )

    model: str = "random-jacobian"
    duration: Positive = 100.0
    """How long to run, in units of a lone species' return time."""
    species: Size = 50
    """How many species there are."""
    connectance: Probability = 0.2
    """The chance that one species affects another."""
    strength: NonNegative = 0.25
    """The standard deviation of those effects."""

    def system(self, rng: np.random.Generator) -> System:
        matrix = -matrices.jacobian(self.species, self.strength, self.connectance, rng)
        start = rng.uniform(0.99, 1.01, self.species)
        return Interacting(interactions, (matrix.sum(axis=1), matrix), start)


class RandomSigns(Model):
    """Roberts's community, in which every pair helps or harms equally, by the toss of a coin."""

    references: ClassVar[tuple[str, ...]] = (
        "Roberts A (1974). The stability of a feasible random ecosystem. Nature 251: 607-608.",
        DE_BOER,
    )

    model: str = "random-signs"
    duration: Positive = 100.0
    """How long to run, in units of a lone species' return time."""
    species: Size = 10
    """How many species there are."""
    strength: NonNegative = 0.15
    """z: the size of each effect of one species on another."""

    def system(self, rng: np.random.Generator) -> System:
        matrix = matrices.signed_matrix(self.species, self.strength, rng)
        rates = np.ones(self.species)
        return Interacting(interactions, (rates, matrix), np.full(self.species, 0.1))


class AssembledWeb(Model):
    """A food web assembled after Post and Pimm, and then disturbed from its equilibrium."""

    references: ClassVar[tuple[str, ...]] = (
        "Post WM, Pimm SL (1983). Community assembly and food web stability. "
        "Math Biosci 64: 169-192.",
        DE_BOER,
    )

    model: str = "assembled-web"
    producers: Annotated[Count, Field(le=200)] = 6
    """How many producers the web starts from."""
    invasions: Annotated[Count, Field(le=10_000)] = 40
    """How many consumers are admitted, one after another."""
    disturbance: Annotated[Real, Field(ge=0, lt=1)] = 0.1
    """Each species starts within this share of its equilibrium abundance."""

    def system(self, rng: np.random.Generator) -> System:
        web = assembly.assemble_food_web(self.invasions, self.producers, seed=rng)
        start = web.abundances * (1 + self.disturbance * rng.uniform(-1, 1, web.abundances.size))
        return Interacting(interactions, (web.growth_rate, web.interactions), start)
