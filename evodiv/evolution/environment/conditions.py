"""The fitness of rare types in an environment, and the equilibria of its residents."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import root

from evodiv.compiled.pointers import call
from evodiv.errors import RunError
from evodiv.evolution.biology.binding import described
from evodiv.evolution.environment.engine import add_up_fitness
from evodiv.evolution.environment.functions import Ecology
from evodiv.evolution.environment.habitat import IMPACT_FAULT, SUPPLY_FAULT, Habitat
from evodiv.evolution.fitness import Surroundings
from evodiv.model import Floats
from evodiv.traits import TraitSpace, pointwise

_CALM = 1e-3  # conditions that vary by less than this share are taken at their mean


@dataclass(frozen=True)
class Probes:
    """The functions of an ecology at any points. A fault in one raises RunError."""

    ecology: Ecology
    habitat: Habitat
    space: TraitSpace
    clock: Floats
    founder: Floats
    rugged = True

    def rows(self, points: Floats) -> Floats:
        rows = np.zeros((len(points), self.habitat.rows.shape[1]))
        rows[:, : points.shape[1]] = points
        return rows

    def impacts(self, points: Floats) -> Floats:
        if not call(self.habitat.impact, rows := self.rows(points), len(points), self.clock):
            self.fail(IMPACT_FAULT, points, self.impacts)
        return rows[:, points.shape[1] :]

    def fail(self, fault: int, points: Floats, again: Callable[[Floats], Any]) -> None:
        """Raise, with the first point at fault."""
        for half in np.array_split(points, 2) if len(points) > 1 else ():
            again(half)
        self.ecology.raise_fault({"fault": fault}, f"the traits {described(points[:1])}")

    def viable(self, points: Floats) -> Any:
        """Where the impact is defined."""
        try:
            return np.isfinite(self.impacts(points)).all(axis=1)
        except RunError:
            if len(points) == 1:
                return np.array([False])
            return np.concatenate([self.viable(half) for half in np.array_split(points, 2)])

    @cached_property
    def width(self) -> float:
        """The least distance over which the founder's impact changes by two fifths, at most 1."""
        widest = min(float(np.min(self.space.high - self.space.low)) / 2, 1.0)
        radii, axes = widest * np.geomspace(1e-3, 1, 40), np.eye(len(self.founder))
        steps = np.multiply.outer(radii, np.vstack([axes, -axes]))
        points = self.space.confined(self.founder + steps.reshape(-1, len(axes)))
        points = np.where(self.viable(points)[:, None], points, self.founder)
        usual = self.impacts(self.founder[None])
        changes = np.linalg.norm(self.impacts(points) - usual, axis=1).reshape(len(radii), -1)
        changed = changes.max(axis=1) > 0.4 * np.linalg.norm(usual)
        return float(radii[changed.argmax()]) if changed.any() and usual.any() else widest


@dataclass(frozen=True)
class Conditions(Surroundings):
    probes: Probes
    traits: Floats
    history: Floats
    """Rows of a weight, the time, the environment and the resources. The weights sum to 1."""
    means: Floats
    check: Callable[[], object] = bool

    @classmethod
    def of(
        cls, probes: Probes, traits: Floats, history: Floats, means: Floats, timed: bool
    ) -> "Conditions":
        history = history.copy()
        history[:, 0] /= history[:, 0].sum() or 1.0
        levels = history[:, 2:]
        if (
            len(history)
            and not timed
            and (np.ptp(levels, axis=0) <= _CALM * np.abs(levels[0])).all()
        ):
            history = np.r_[1, history[0, 1], history[:, 0] @ levels][None]
        return cls(probes, traits, history, means)

    def fitness(self, points: Floats) -> Floats:
        """Per generation."""
        self.check()
        rows, (work, out) = self.probes.rows(points), np.zeros((2, len(points)))
        if fault := add_up_fitness(self.probes.habitat, rows, self.history, work, out):
            self.probes.fail(fault, points, self.fitness)
        return out

    def gradients(self, points: Floats, loads: Any = None) -> tuple[Floats, Floats]:
        slopes = self.probes.space.slopes(pointwise(self.fitness), points, 1e-5 * self.probes.width)
        return slopes, np.full(len(points), self._h)

    def sensitivity(self, points: Floats) -> float:
        return self._h

    @cached_property
    def _h(self) -> float:
        """How much the residents mind a share more or less of environment and of resources."""
        split, changes = 2 + self.probes.ecology.variables, []
        for columns in (slice(2, split), slice(split, None)):
            (lower := self.history.copy())[:, columns] /= 1.02
            changes.append(replace(self, history=lower).fitness(self.traits[:128]))
        usual = self.fitness(self.traits[:128])
        return float(np.median(np.abs(changes - usual).sum(axis=0)) / np.log(1.02))

    def spread(self, points: Floats) -> float:
        return float(np.median(np.log(np.abs(self.history[:, 2:]) + 1e-300).std(axis=0)))

    def densities(self) -> Floats:
        return self.means

    @property
    def resources(self) -> Floats:
        return self.history[-1, 2 + self.probes.ecology.variables :]


@dataclass(frozen=True)
class Balance:
    """The ecology of some residents. A state is their densities, and then the resources."""

    probes: Probes
    traits: Floats

    @cached_property
    def _impacts(self) -> Floats:
        return self.probes.impacts(self.traits)

    def conditions(self, state: Floats) -> Conditions:
        density, levels = np.split(state, [len(self.traits)])
        history = np.r_[1, self.probes.clock, density @ self._impacts, levels][None]
        return Conditions(self.probes, self.traits, history, density)

    def rates(self, state: Floats) -> Floats:
        """Each resident's fitness, and each resource's change."""
        now, supply = self.conditions(state), np.zeros(len(state) - len(self.traits))
        if len(supply) and not call(self.probes.habitat.supply, now.history[0, 1:], supply):
            self.probes.ecology.raise_fault({"fault": SUPPLY_FAULT}, "an equilibrium")
        return np.concatenate([now.fitness(self.traits), supply])

    def solved(self, guess: Floats) -> Floats | None:
        """The equilibrium near a guess, at which densities may be negative."""
        sizes = np.where(guess, np.abs(guess), 1.0)
        scales = np.r_[np.ones(len(self.traits)), sizes[len(self.traits) :]]
        try:
            found = root(lambda x: self.rates(x * sizes) / scales, guess / sizes, tol=1e-14)
        except RunError:
            return None
        return found.x * sizes if np.abs(found.fun).max() < 1e-11 else None

    def is_stable(self, state: Floats) -> bool:
        count, sizes = len(self.traits), np.where(state, np.abs(state), 1.0)
        if not (state[:count] > 0).all():
            return False
        nudges = 1e-6 * np.diag(sizes)
        jacobian = (
            np.array([self.rates(state + e) - self.rates(state - e) for e in nudges]).T / 2e-6
        )
        jacobian[count:] /= sizes[count:, None]
        values = np.linalg.eigvals(jacobian)
        growth = values.real if self.probes.ecology.continuous else np.abs(1 + values) - 1
        return bool(growth.max() < 1e-8)
