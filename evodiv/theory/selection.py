"""The derivatives of invasion fitness at given residents, and the search for their zeros.

Beside a lone resident, or residents at rest, fitness is a falling function of the load that is zero
at theirs. Up to the factor h, the slope of that function, the gradient and the singular points are
then those of logistic competition, whatever the growth map. Several residents that fluctuate have
to be simulated, and so has any resident that fluctuates in an environment.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space
from scipy.optimize import root

from evodiv.errors import InputError, RunError
from evodiv.evolution.environment.conditions import Balance
from evodiv.evolution.fitness import Residents, Surroundings, unit
from evodiv.evolution.world import World
from evodiv.inputs.community import trait_names
from evodiv.model import Floats
from evodiv.traits import pointwise

Fitness = Callable[[Floats], Floats]

_SOLVER = {"eps": 1e-10, "xtol": 1e-11, "factor": 0.2}
_NEWTON_STEPS = 24
_KINDS = {
    (True, False): "stable",
    (True, True): "branching",
    (False, False): "garden-of-eden",
    (False, True): "repeller",
}


class NoCoexistence(InputError):
    def __init__(self) -> None:
        super().__init__("These residents do not all persist together. Give fewer, or others.")


def densities_at_rest(world: World, traits: Floats) -> Floats:
    """The densities, perhaps negative, at which every load is 1."""
    alpha, capacities = (
        world.probes.kernel(traits, traits),
        1 / world.probes.inverse_capacity(traits),
    )
    return np.linalg.lstsq(alpha, capacities, rcond=None)[0]


def is_at_rest(world: Any, traits: Floats) -> bool:
    resting = world.resting(traits)
    return resting is not None and bool(resting.densities().all())


def selection_in(world: Any, ways: Floats | None, generations: int) -> "Selection":
    """By default, along every way that the trait space has."""
    d = world.params.dimensions
    usual = null_space(np.ones((1, d))).T if world.space.simplex else np.eye(d)
    kind = Selection if isinstance(world, World) else EnvironmentSelection
    return kind(world, usual if ways is None else ways, generations)


@dataclass(frozen=True)
class Selection:
    """Derivatives of fitness along the rows of `ways`, by central differences."""

    world: Any
    ways: Floats
    generations: int
    simulated: bool = False

    @property
    def steps(self) -> Floats:
        """For the gradient, and for its own derivatives."""
        return self.world.probes.width * np.array([0.01, 0.08] if self.simulated else [2e-5, 1e-3])

    def is_solvable(self, traits: Floats) -> bool:
        """Whether their selection is known without simulating them."""
        return len(traits) == 1 or is_at_rest(self.world, traits)

    def may_rest(self, traits: Floats) -> bool:
        return len(traits) == 1 or 0 < self.world.equilibrium.slope < 2

    def is_feasible(self, traits: Floats) -> bool:
        return bool((densities_at_rest(self.world, traits) > 0).all())

    def residents(self, traits: Floats) -> Any:
        world = self.world
        densities = world.equilibrium.densities(traits)
        if densities is not None:
            residents = Residents(world.probes, traits, densities[None] / world.rules.k0)
        else:
            crowding = world.probes.kernel(traits, traits).sum(axis=1) + 1e-300
            world = world.frozen(traits, 0.7 / (world.probes.inverse_capacity(traits) * crowding))
            length = max(self.generations // world.rules.substeps, 1)
            world.observed(length // 10 + 1)
            residents, densities = world.observed(length), world.phenotypes.density[: len(traits)]
        if world.outcome or not densities.all():
            raise NoCoexistence
        return residents

    def fitness(self, traits: Floats) -> Fitness:
        if self.simulated:
            return self.residents(traits).fitness
        probes, densities = self.world.probes, densities_at_rest(self.world, traits)
        return lambda y: 1 - probes.kernel(y, traits) @ densities * probes.inverse_capacity(y)

    def scale(self, traits: Floats) -> tuple[float, Floats]:
        """What turns `fitness` into that per generation, and the mean densities."""
        residents, rules = self.residents(traits), self.world.rules
        at_rest = len(residents.history) == 1
        h = self.world.equilibrium.slope if at_rest else residents.sensitivity(traits)
        densities = residents.densities() * rules.k0
        return (1 if self.simulated else h) * rules.substeps, densities

    def slopes(self, fitness: Fitness, points: Floats) -> Floats:
        return self.world.space.slopes(pointwise(fitness), points, self.steps[0])

    def gradients(self, traits: Floats) -> Floats:
        return self.slopes(self.fitness(traits), traits) @ self.ways.T

    def free_ways(self, traits: Floats) -> list[Floats]:
        """For each resident, the ways along which no edge holds it."""
        space = self.world.space
        if not space.has_edges:
            return [self.ways] * len(traits)
        held = space.held(traits, self.gradients(traits) @ self.ways)
        return [null_space(self.ways[:, h].T).T @ self.ways if h.any() else self.ways for h in held]

    def _change(self, function: Callable[[Floats], Floats], traits: Floats, move: Floats) -> Floats:
        ahead, behind = (self.world.space.confined(traits + way * move) for way in (1, -1))
        apart = np.vdot(self.world.space.gaps(ahead, behind), move) / np.linalg.norm(move)
        return (function(ahead) - function(behind)) / apart

    def jacobian(self, traits: Floats, step: float, free: list[Floats] | None = None) -> Floats:
        moves = block_diag(*(free or [self.ways] * len(traits)))
        columns = [
            (
                self._change(self.gradients, traits, step * move.reshape(traits.shape)) @ self.ways
            ).ravel()
            for move in moves
        ]
        return moves @ np.reshape(columns, moves.shape).T

    def curvatures(self, traits: Floats, free: list[Floats]) -> Floats:
        """NaN for a resident that cannot move."""
        slopes, found = functools.partial(self.slopes, self.fitness(traits)), []
        for point, ways in zip(traits, free, strict=True):
            rises = [self._change(slopes, point[None], self.steps[1] * way[None]) for way in ways]
            hessian = np.reshape(rises, ways.shape) @ ways.T
            found.append(np.linalg.eigvalsh(hessian + hessian.T)[-1] / 2 if len(ways) else np.nan)
        return np.array(found)

    def climbed(self, traits: Floats) -> Floats:
        """Some way up the gradients, which Newton's method ignores when they lead to an edge."""
        with contextlib.suppress(RunError, NoCoexistence):
            for length in self.world.probes.width * np.geomspace(0.2, 0.005, 100):
                ways = unit(self.gradients(traits) @ self.ways)
                traits = self.world.space.confined(traits + length * ways)
        return traits

    def solved(self, start: Floats) -> Floats | None:
        """The singular point that lies near, if one is found."""
        if self.simulated:
            self.residents(start)  # so that a bad start is told from a failed search
        try:
            return self._solved_in_noise(start) if self.simulated else self._solved_exactly(start)
        except (RunError, NoCoexistence, np.linalg.LinAlgError):
            return None  # it has strayed to where the functions or the residents fail

    def _solved_exactly(self, start: Floats) -> Floats | None:
        width, x = self.world.probes.width, np.ones(len(start) * len(self.ways))

        def moved(x: Floats) -> Floats:
            """The unknowns lie around 1, since the solver's differences are shares of them."""
            return start + width * (x - 1).reshape(len(start), -1) @ self.ways

        def residuals(x: Floats) -> Floats:
            """Beyond an edge, a spring pulls back. It balances a gradient that points outward."""
            inside = space.confined(wanted := moved(x))
            spring = space.gaps(wanted, inside) @ self.ways.T / width
            return (width * self.gradients(inside) - spring).ravel()

        space = self.world.space
        if space.has_edges:
            pulls = self.gradients(start) @ self.ways
            outward = pulls - space.along(pulls, space.held(start, pulls))
            x += width * (outward @ self.ways.T).ravel()
        if np.abs(residuals(x)).max() > 1e-10:
            x = root(residuals, x, options=_SOLVER | {"maxfev": 60 * (len(x) + 1)}).x
        found = space.confined(moved(x))
        distinct = len(found) == 1 or space.nearest(found, found, 2)[0][:, 1].min() > 1e-3 * width
        vanishes = np.abs(residuals(x)).max() < 1e-8
        return found if vanishes and distinct and self.world.probes.viable(found).all() else None

    def _solved_in_noise(self, traits: Floats) -> Floats | None:
        """Newton's steps, held back along the ways in which noise would outweigh the slope."""
        width, noise = self.world.probes.width, self.noise(traits)
        for done in range(_NEWTON_STEPS):
            free = self.free_ways(traits)
            moves = block_diag(*free)
            gradients = moves @ (self.gradients(traits) @ self.ways).ravel()
            if not len(moves) or np.sqrt(np.mean(gradients**2)) < 1.5 * noise:
                return traits
            if done % 4 == 0 or self.world.space.has_edges:
                jacobian = self.jacobian(traits, self.steps[1], free)
            damped = jacobian.T @ jacobian + (noise / self.steps[1]) ** 2 * np.eye(len(jacobian))
            step = (np.linalg.solve(damped, -jacobian.T @ gradients) @ moves).reshape(traits.shape)
            step /= max(np.abs(step).max() / (0.1 * width), 1)
            traits = self.world.space.confined(traits + step)
        return None

    def noise(self, traits: Floats) -> float:
        """How much a simulated gradient differs between orbits."""
        nudged = (traits * (1 + 1e-7 * k) + 1e-7 * k for k in range(6))
        repeats = [self.gradients(self.world.space.confined(near)) for near in nudged]
        return max(float(np.sqrt(np.var(repeats, axis=0, ddof=1).mean())), 1e-4)

    def table(self, traits: Floats) -> pd.DataFrame:
        scale, densities = self.scale(traits)
        curvatures = self.curvatures(traits, free := self.free_ways(traits))
        noise = self.noise(traits) if self.simulated else 1e-9 / self.world.probes.width
        # A flat top of K attracts only in the third order, which takes a longer step to see.
        longer = np.min(getattr(self.world.params, "sigma_k", self.world.probes.width)) * np.array(
            [0.003, 0.03]
        )
        for step in [self.steps[1], *([] if self.simulated else longer)]:
            values = np.linalg.eigvals(self.jacobian(traits, step, free)).real
            convergence = values.max() if len(values) else np.nan
            if decided := abs(convergence) > noise / step:
                break
        kinds = [_KINDS[bool(convergence < 0), bool(bent > 0)] for bent in curvatures]
        decided &= np.abs(curvatures) > noise / self.steps[1]
        return pd.DataFrame(traits, columns=trait_names(traits.shape[1])).assign(
            kind=np.select([np.isnan(curvatures), decided], ["boundary", kinds], "neutral"),
            density=densities,
            curvature=curvatures * scale,
            convergence=convergence * scale,
        )


@dataclass(frozen=True)
class EnvironmentSelection(Selection):
    """Fitness is that per generation. Each equilibrium is sought from the last."""

    _last: dict[int, Floats] = field(default_factory=dict)

    def _balance(self, traits: Floats) -> Floats:
        last = self._last.pop(len(traits), None)
        state = None if last is None else Balance(self.world.probes, traits).solved(last)
        if state is None or (len(traits) == 1 and not state[0] > 0):
            state = self.world.balance(traits)
        if state is None:
            raise NoCoexistence
        self._last[len(traits)] = state
        return state

    def is_solvable(self, traits: Floats) -> bool:
        return is_at_rest(self.world, traits)

    def may_rest(self, traits: Floats) -> bool:
        return True

    def is_feasible(self, traits: Floats) -> bool:
        return bool((self._balance(traits)[: len(traits)] > 0).all())

    def residents(self, traits: Floats) -> Surroundings:
        if not self.simulated:
            return Balance(self.world.probes, traits).conditions(self._balance(traits))
        twin = self.world.settled(traits, self.generations // 10 + 1)
        conditions = twin.observed(self.generations)
        if twin.outcome or not twin.phenotypes.density[: len(traits)].all():
            raise NoCoexistence
        return conditions

    def fitness(self, traits: Floats) -> Fitness:
        return self.residents(traits).fitness

    def scale(self, traits: Floats) -> tuple[float, Floats]:
        densities = self.residents(traits).densities()
        if not (densities > self.world.rules.extinction_threshold).all():
            raise NoCoexistence
        return 1.0, densities
