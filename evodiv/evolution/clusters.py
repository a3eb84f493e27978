"""The cluster model: each species is a point, and all climb their invasion gradients at once.

A window of ecology with the traits fixed is followed by one step of the traits. After a round of
steps, points that have met are merged, and those under disruptive selection branch.
"""

import math
import time

import numpy as np
from scipy.spatial import KDTree

from evodiv.compiled.blas import one_thread
from evodiv.evolution.biology.phenotypes import living_arrays
from evodiv.evolution.fitness import Residents
from evodiv.evolution.models.parameters import Clusters
from evodiv.evolution.saturation import NoVerdict, find_openings
from evodiv.evolution.world import World
from evodiv.model import Floats, Integers, State
from evodiv.species import densest_members, find_species

_ROUND = 20  # windows
_ROUNDS_BETWEEN_INVASIONS = 5
_MOST_EXAMINED = 20_000  # points times traits, in one round
# These four are in widths of the kernel.
_STILL = 1e-3
_LONGEST_STEP = 0.25  # along any trait
_TWINS = 0.2  # a point with a neighbour so close is still branching
_LEAST_CURVATURE = 2.5e-5
_MOMENTUM = 0.95
_SHALLOW = 2e-4  # a disadvantage that the full model's mutants outlast

_MOTION = np.dtype(
    [("time", float), ("h", float), ("pace", float), ("gain", float), ("at_rest", bool)]
)


class ClusterWorld(World):
    params: Clusters

    def __init__(self, params: Clusters, state: State | None = None) -> None:
        super().__init__(params, state)
        self.time_step = params.time_step or self._usual_time_step()
        self.motion = np.array([(0.0, 0.0, 1.0, 0.0, False)], _MOTION)[0]
        self._history = np.zeros((2, 0, 0), np.float32)
        self._last = np.zeros((2, self.count, params.dimensions))  # each point's pull and its move
        if state is None:
            self._merge(params.species_distance)
            self.note_moves()
        else:
            self.motion = state["motion"].copy()[0]
            self._history, self._last = state["history"].copy(), state["last"].copy()

    def _usual_time_step(self) -> float:
        """Short enough for the steepest change of the gradient that the functions can cause."""
        asymmetry = np.linalg.norm(self.rules.asymmetry, 2)
        return 1 / (self.probes.width**-2 + 3 * self.rules.capacity_scales.max() + 4 * asymmetry)

    def state(self) -> State:
        within = self.generation % self.params.window and not self.motion["at_rest"]
        history = self._history if within else self._history[:, :0]
        own: State = {"history": history, "last": self._last, "motion": np.array([self.motion])}
        return super().state() | {name: array.copy() for name, array in own.items()}

    def run_until(self, generation: int, deadline: float = math.inf) -> None:
        window = self.params.window
        with one_thread():
            while self.generation < generation and self.outcome is None:
                if self.generation % window == 0:
                    self._open_window()
                stop = min(generation, (self.generation // window + 1) * window)
                if self.motion["at_rest"]:
                    self.tally["generation"] = stop
                else:
                    self.follow(self._history, stop, deadline)
                if self.generation == stop and stop % window == 0 and self.outcome is None:
                    self._close_window()
                if time.perf_counter() > deadline:
                    break

    @property
    def _traits(self) -> Floats:
        return self.phenotypes.traits[:, : self.count].T

    @property
    def _density(self) -> Floats:
        return self.phenotypes.density[: self.count]

    def _open_window(self) -> None:
        density = self.equilibrium.densities(self._traits)
        self.motion["at_rest"] = density is not None
        if density is None:
            self._history = np.zeros((2, self.params.window, self.count), np.float32)
        else:
            self._density[:], self._sums = density, None

    def _close_window(self) -> None:
        at_rest, alive = self.motion["at_rest"], np.flatnonzero(self._density)
        history = self._density[None] / self.rules.k0 if at_rest else self._history[0]
        residents = Residents(self.probes, self._traits.copy(), history)
        if len(alive) < self.count:
            self._keep(alive)
        pulls = self._pulls(residents, alive)
        self._climb(pulls)
        rounds, windows = divmod(self.generation, _ROUND * self.params.window)
        if not windows:
            self._merge(self.params.merge_distance or 0.0)
            unbranched = self.count
            self._branch(residents)
            still = self.count == unbranched and np.abs(pulls).max() < _STILL * self.probes.width
            stuck = still and at_rest and self._may_hurry
            if (self.params.invaders or stuck) and rounds % _ROUNDS_BETWEEN_INVASIONS == 0:
                self._admit_invaders(residents)
        self.note_moves()

    def _pulls(self, residents: Residents, alive: Integers) -> Floats:
        """A step of dx/dt = gradient / h, which at rest is the gradient of logistic competition."""
        motion = self.motion
        loads = None if motion["at_rest"] else self._history[1][:, alive]
        gradients, h = residents.gradients(self._traits, loads)
        lately = 1.0 if motion["at_rest"] or not motion["h"] else 1 / _ROUND
        motion["h"] += lately * (np.abs(h).mean() - motion["h"])
        pulls = gradients * (self.time_step / (motion["h"] or 1.0))
        if self.params.speed == "canonical":
            pulls *= residents.history.mean(axis=0, dtype=np.float64)[alive, None]
        return pulls

    def _climb(self, pulls: Floats) -> None:
        motion, (last_pulls, last_moves) = self.motion, self._last
        if motion["at_rest"]:
            # A pull that more than undoes the last has overshot. Noise can do that at no fault.
            overshot = np.vdot(pulls, last_pulls) < -0.9 * np.vdot(last_pulls, last_pulls) < -1e-20
            motion["pace"] = motion["pace"] / 2 if overshot else min(1.02 * motion["pace"], 1.0)
        longest = _LONGEST_STEP * self.probes.width
        if self._may_hurry:
            kept = _MOMENTUM * (motion["at_rest"] and np.vdot(pulls, last_moves) > 0)
            moves = motion["pace"] * pulls + kept * last_moves
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / longest, 1)
            motion["gain"] = motion["pace"] + kept * motion["gain"]
        else:  # Adams and Bashforth's second order, without which cycles would spiral outward
            gain = 1 / max(np.abs(pulls).max() / longest, 1 / motion["pace"])
            ahead = min(gain / motion["gain"], 2) / 2 if motion["gain"] else 0.0
            moves, motion["gain"] = gain * (pulls + ahead * (pulls - last_pulls)), gain
        if self.rules.user_capacity:  # no gradient warns of a cliff, but no mutant lives beyond it
            moves[~self.probes.viable(self._traits + moves)] = 0
        self._traits[:] += moves
        if not self._may_hurry:  # K may fall fast here, and a jump in the loads would cause a bust
            before = self.phenotypes.inverse_capacity[: self.count]
            self._density[:] *= before / self.probes.inverse_capacity(self._traits)
        self._last = np.stack([pulls, moves])
        motion["time"] += motion["gain"] * self.time_step

    @property
    def _may_hurry(self) -> bool:
        """Symmetric competition only climbs, so unless the path is wanted, steps may cut corners.

        They are capped point by point, and at rest they add up along the slow ways.
        """
        free = self.params.time_step is None and self.params.speed == "gradient"
        return free and self.probes.symmetric

    def _keep(self, slots: Integers, **changed: Floats) -> None:
        kept = {name: array[..., slots] for name, array in living_arrays(self.phenotypes).items()}
        self.replace(kept | changed)
        self._last = self._last[:, slots]

    def _add(self, parents: Integers, traits: Floats, density: Floats) -> None:
        self.add(parents, traits, density)
        self._last = np.concatenate([self._last, self._last[:, parents]], axis=1)

    def _merge(self, distance: float) -> None:
        """Close points move to their centre of mass, and the densest keeps its id."""
        if not distance or self.count == 1:
            return
        groups = find_species(self._traits, self._density, distance, "centroid")
        if len(groups) < self.count:
            densest = densest_members(groups.labels, self._density)
            self._keep(densest, traits=groups.centres.T, density=groups.densities)

    def _branch(self, residents: Residents) -> None:
        """Split each point under disruptive selection, in the direction in which it is most so."""
        traits, size, width = self._traits, self.params.mutation_size, self.probes.width
        if (room := self.params.max_species - self.count) <= 0:
            return
        near = max(_TWINS * width, 3 * size)
        gaps = KDTree(traits).query(traits, k=2, distance_upper_bound=near)[0][:, 1]
        single = self.rng.permutation(np.flatnonzero(gaps > near))
        if not len(single := single[: _MOST_EXAMINED // traits.shape[1]]):
            return
        curvatures, ways = residents.curvatures(traits[single], size, self.rng)
        disrupted = np.count_nonzero(curvatures * width**2 > _LEAST_CURVATURE * self.motion["h"])
        chosen = np.argsort(-curvatures, kind="stable")[: min(room, disrupted)]
        parents, steps = single[chosen], size * ways[chosen]
        viable = self.probes.viable(traits[parents] + steps) & self.probes.viable(
            traits[parents] - steps
        )
        if len(parents := parents[viable]):
            steps = steps[viable]
            self._density[parents] /= 2
            daughters = traits[parents] + steps
            traits[parents] -= steps
            self._add(parents, daughters, self._density[parents])

    def _admit_invaders(self, residents: Residents) -> None:
        """Each is a large mutation of the nearest point, with a hundredth of its density.

        Without the key `invaders`, only those beyond a shallow valley of fitness come.
        """
        if (room := self.params.max_species - self.count) <= 0:
            return
        community = self._traits, self._density, 2 * _ROUND * self.params.window
        try:
            invaders = find_openings(self, *community, self.rng, branching=False).invaders[:room]
        except NoVerdict:
            return
        parents = KDTree(self._traits).query(invaders)[1]
        if not self.params.invaders:
            ways = np.linspace(self._traits[parents], invaders, 24).reshape(-1, invaders.shape[1])
            lowest = residents.fitness(ways).reshape(24, -1).min(axis=0)
            reached = lowest > -_SHALLOW * self.motion["h"]
            parents, invaders = parents[reached], invaders[reached]
        if len(invaders):
            self._add(parents, invaders, self._density[parents] / 100)
