"""The derivatives of invasion fitness at given residents, and the search for their zeros.

Beside a lone resident, or residents at rest, fitness is a falling function of the load that is zero
at theirs. Up to the factor h, the slope of that function, the gradient and the singular points are
then those of logistic competition, whatever the growth map. Several residents that fluctuate have
to be simulated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import root
from scipy.spatial.distance import pdist

from evodiv.errors import InputError, RunError
from evodiv.evolution.fitness import Residents
from evodiv.evolution.world import World
from evodiv.inputs.community import trait_names
from evodiv.model import Floats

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


def is_at_rest(world: World, traits: Floats) -> bool:
    densities = world.equilibrium.densities(traits)
    return densities is not None and bool(densities.all())


@dataclass(frozen=True)
class Selection:
    """Derivatives of fitness along the rows of `ways`, by central differences."""

    world: World
    ways: Floats
    generations: int
    simulated: bool = False

    @property
    def steps(self) -> Floats:
        """For the gradient, and for its own derivatives."""
        return self.world.probes.width * np.array([0.01, 0.08] if self.simulated else [2e-5, 1e-3])

    def residents(self, traits: Floats) -> Residents:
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
        densities = residents.history.mean(axis=0, dtype=np.float64) * rules.k0
        return (1 if self.simulated else h) * rules.substeps, densities

    def slopes(self, fitness: Fitness, points: Floats) -> Floats:
        steps = self.steps[0] * np.vstack([self.ways, -self.ways])
        values = fitness((points[:, None] + steps).reshape(-1, points.shape[1]))
        ahead, behind = np.split(values.reshape(len(points), -1), 2, axis=1)
        return (ahead - behind) / (2 * self.steps[0])

    def gradients(self, traits: Floats) -> Floats:
        return self.slopes(self.fitness(traits), traits)

    def jacobian(self, traits: Floats, step: float) -> Floats:
        moves = step * np.kron(np.eye(len(traits)), self.ways).reshape(-1, *traits.shape)
        columns = [self.gradients(traits + move) - self.gradients(traits - move) for move in moves]
        return np.reshape(columns, (len(moves), -1)).T / (2 * step)

    def curvatures(self, traits: Floats) -> Floats:
        fitness, step = self.fitness(traits), self.steps[1]
        rises = [
            self.slopes(fitness, traits + step * e) - self.slopes(fitness, traits - step * e)
            for e in self.ways
        ]
        hessians = np.stack(rises, axis=1) / (2 * step)
        return np.linalg.eigvalsh(hessians + hessians.transpose(0, 2, 1))[:, -1] / 2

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
            return width * self.gradients(moved(x)).ravel()

        if np.abs(residuals(x)).max() > 1e-10:
            x = root(residuals, x, options=_SOLVER | {"maxfev": 60 * (len(x) + 1)}).x
        found = moved(x)
        distinct = pdist(found).min(initial=np.inf) > 1e-3 * width
        vanishes = np.abs(residuals(x)).max() < 1e-8
        return found if vanishes and distinct and self.world.probes.viable(found).all() else None

    def _solved_in_noise(self, traits: Floats) -> Floats | None:
        """Newton's steps, held back along the ways in which noise would outweigh the slope."""
        width, noise = self.world.probes.width, self.noise(traits)
        for done in range(_NEWTON_STEPS):
            gradients = self.gradients(traits).ravel()
            if np.sqrt(np.mean(gradients**2)) < 1.5 * noise:
                return traits
            if done % 4 == 0:
                jacobian = self.jacobian(traits, self.steps[1])
            damped = jacobian.T @ jacobian + (noise / self.steps[1]) ** 2 * np.eye(len(jacobian))
            step = np.linalg.solve(damped, -jacobian.T @ gradients).reshape(traits.shape)
            traits = traits + step / max(np.abs(step).max() / (0.1 * width), 1)
        return None

    def noise(self, traits: Floats) -> float:
        """How much a simulated gradient differs between orbits."""
        repeats = [self.gradients(traits * (1 + 1e-7 * k) + 1e-7 * k) for k in range(6)]
        return max(float(np.sqrt(np.var(repeats, axis=0, ddof=1).mean())), 1e-4)

    def table(self, traits: Floats) -> pd.DataFrame:
        scale, densities = self.scale(traits)
        curvatures = self.curvatures(traits)
        noise = self.noise(traits) if self.simulated else 1e-9 / self.world.probes.width
        # A flat top of K attracts only in the third order, which takes a longer step to see.
        longer = np.min(self.world.params.sigma_k) * np.array([0.003, 0.03])
        for step in [self.steps[1], *([] if self.simulated else longer)]:
            convergence = np.linalg.eigvals(self.jacobian(traits, step)).real.max()
            if decided := abs(convergence) > noise / step:
                break
        kinds = [_KINDS[bool(convergence < 0), bool(bent > 0)] for bent in curvatures]
        decided &= np.abs(curvatures) > noise / self.steps[1]
        return pd.DataFrame(traits, columns=trait_names(traits.shape[1])).assign(
            kind=np.where(decided, kinds, "neutral"),
            density=densities,
            curvature=curvatures * scale,
            convergence=convergence * scale,
        )
