"""Species as points, which all climb their invasion gradients at once, under any ecology.

A window of ecology with the traits fixed is followed by one step of the traits. After a round of
steps, points that have met are merged, and those under disruptive selection branch.
"""

import math
import time
from typing import Any

import numpy as np

from evodiv.compiled.blas import one_thread
from evodiv.evolution.biology.phenotypes import living_arrays
from evodiv.evolution.fitness import Surroundings
from evodiv.evolution.population import Population
from evodiv.evolution.saturation import NoVerdict, find_openings
from evodiv.model import Floats, Integers, State, Summary
from evodiv.species import densest_members, find_species

_ROUND = 20  # windows
_ROUNDS_BETWEEN_INVASIONS = 5
_MOST_EXAMINED = 20_000  # points times traits, in one round
# These four are in widths of the kernel, or of the impact.
_STILL = 1e-3
_LONGEST_STEP = 0.25  # along any trait
_TWINS = 0.2  # a point with a neighbour so close is still branching
_LEAST_CURVATURE = 2.5e-5
_MOMENTUM = 0.95
_SHALLOW = 2e-4  # a disadvantage that the full model's mutants outlast

_MOTION = np.dtype(
    [("time", float), ("h", float), ("pace", float), ("gain", float), ("at_rest", bool)]
)


class Climbers(Population):
    """To be mixed with the population of an ecology, which is its `_ecology`."""

    _ecology: type[Population]

    def __init__(self, params: Any, state: State | None = None) -> None:
        super().__init__(params, state)  # type: ignore[call-arg]
        self.motion = np.array([(0.0, 0.0, 1.0, 0.0, False)], _MOTION)[0]
        self._last = np.zeros((2, self.count, params.dimensions))  # each point's pull and its move
        if state is None:
            self._merge(params.species_distance)
            self.note_moves()
        else:
            self.motion, self._last = state["motion"].copy()[0], state["last"].copy()
        # The width is that at the start, whenever the run is taken up.
        now, self.rules.clock[0] = self.rules.clock[0], self.rules.time_offset
        self._width = self.probes.width
        self.time_step = params.time_step or self._usual_time_step()
        self.rules.clock[0] = now

    def _usual_time_step(self) -> float:
        """Short enough for the steepest change of the gradient that the functions can cause."""
        raise NotImplementedError

    @property
    def _may_hurry(self) -> bool:
        """Whether steps may cut corners: be capped point by point, and at rest gather momentum."""
        raise NotImplementedError

    def _open_window(self) -> None:
        raise NotImplementedError

    def _follow(self, generation: int, deadline: float) -> None:
        raise NotImplementedError

    def _residents(self, alive: Integers) -> tuple[Surroundings, Any]:
        """Those of the window that has ended, and the loads of the living if they are known."""
        raise NotImplementedError

    def _move(self, moves: Floats) -> None:
        self._traits[:] = self.space.confined(self._traits + moves)

    def _pass_time(self) -> None:
        """Once all else is done in a window."""

    def findings(self) -> Summary:
        found = super().findings() | {"evolutionary_time": float(self.motion["time"])}
        if self.count >= self.params.max_species:
            found["branching"] = "paused at max_species"
        return found

    def state(self) -> State:
        return super().state() | {"last": self._last.copy(), "motion": np.array([self.motion])}

    def run_until(self, generation: int, deadline: float = math.inf) -> None:
        window = self.params.window
        with one_thread():
            while self.generation < generation and self.outcome is None:
                if self.generation % window == 0:
                    self._open_window()
                stop = min(generation, (self.generation // window + 1) * window)
                self._follow(stop, deadline)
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

    def _close_window(self) -> None:
        alive = np.flatnonzero(self._density)
        residents, loads = self._residents(alive)
        if len(alive) < self.count:
            self._keep(alive)
        pulls = self._pulls(residents, alive, loads)
        held = self.space.held(self._traits, pulls) if self.space.has_edges else np.False_
        self._climb(pulls := self.space.along(pulls, held), held)
        rounds, windows = divmod(self.generation, _ROUND * self.params.window)
        if not windows:
            self._merge(self.params.merge_distance or 0.0)
            unbranched = self.count
            self._branch(residents)
            still = self.count == unbranched and np.abs(pulls).max() < _STILL * self._width
            stuck = still and self.motion["at_rest"] and self._may_hurry
            if (self.params.invaders or stuck) and rounds % _ROUNDS_BETWEEN_INVASIONS == 0:
                self._admit_invaders(residents)
        self._pass_time()
        self.note_moves()

    def _pulls(self, residents: Surroundings, alive: Integers, loads: Any) -> Floats:
        """A step of dx/dt = gradient / h, which at rest is the gradient of logistic competition."""
        motion = self.motion
        gradients, h = residents.gradients(self._traits, loads)
        lately = 1.0 if motion["at_rest"] or not motion["h"] else 1 / _ROUND
        motion["h"] += lately * (np.abs(h).mean() - motion["h"])
        pulls = gradients * (self.time_step / (motion["h"] or 1.0))
        if self.params.speed == "canonical":
            pulls *= residents.densities()[alive, None]
        return pulls

    def _climb(self, pulls: Floats, held: Any) -> None:
        motion, (last_pulls, last_moves) = self.motion, self._last
        if motion["at_rest"]:
            # A pull that more than undoes the last has overshot. Noise can do that at no fault.
            overshot = np.vdot(pulls, last_pulls) < -0.9 * np.vdot(last_pulls, last_pulls) < -1e-20
            motion["pace"] = motion["pace"] / 2 if overshot else min(1.02 * motion["pace"], 1.0)
        longest = _LONGEST_STEP * self._width
        if self._may_hurry:
            kept = _MOMENTUM * (motion["at_rest"] and np.vdot(pulls, last_moves) > 0)
            moves = motion["pace"] * pulls + kept * last_moves
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / longest, 1)
            motion["gain"] = motion["pace"] + kept * motion["gain"]
        else:  # Adams and Bashforth's second order, without which cycles would spiral outward
            gain = 1 / max(np.abs(pulls).max() / longest, 1 / motion["pace"])
            ahead = min(gain / motion["gain"], 2) / 2 if motion["gain"] else 0.0
            moves, motion["gain"] = gain * (pulls + ahead * (pulls - last_pulls)), gain
        moves = self.space.along(moves, held)
        if self.probes.rugged:  # no gradient warns of a cliff, but no mutant lives beyond it
            moves[~self.probes.viable(self.space.confined(self._traits + moves))] = 0
        self._move(moves)
        self._last = np.stack([pulls, moves])
        motion["time"] += motion["gain"] * self.time_step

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
        groups = find_species(self._traits, self._density, distance, "centroid", self.space)
        if len(groups) < self.count:
            densest = densest_members(groups.labels, self._density)
            self._keep(densest, traits=groups.centres.T, density=groups.densities)

    def _branch(self, residents: Surroundings) -> None:
        """Split each point under disruptive selection, in the direction in which it is most so."""
        traits, size, width = self._traits, self.params.mutation_size, self._width
        if (room := self.params.max_species - self.count) <= 0:
            return
        near = max(_TWINS * width, 3 * size)
        gaps = self.space.nearest(traits, traits, 2, near)[0][:, 1]
        single = self.rng.permutation(np.flatnonzero(gaps > near))
        if not len(single := single[: _MOST_EXAMINED // traits.shape[1]]):
            return
        curvatures, ways = residents.curvatures(traits[single], size, self.rng)
        disrupted = np.count_nonzero(curvatures * width**2 > _LEAST_CURVATURE * self.motion["h"])
        chosen = np.argsort(-curvatures, kind="stable")[: min(room, disrupted)]
        parents, steps = single[chosen], size * ways[chosen]
        daughters, moved = (self.space.confined(traits[parents] + way * steps) for way in (1, -1))
        viable = self.probes.viable(daughters) & self.probes.viable(moved)
        if len(parents := parents[viable]):
            self._density[parents] /= 2
            traits[parents] = moved[viable]
            self._add(parents, daughters[viable], self._density[parents])

    def _admit_invaders(self, residents: Surroundings) -> None:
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
        parents = self.space.nearest(invaders, self._traits)[1]
        if not self.params.invaders:
            starts = invaders + self.space.gaps(self._traits[parents], invaders)
            ways = self.space.confined(np.linspace(starts, invaders, 24)).reshape(-1, len(starts.T))
            lowest = residents.fitness(ways).reshape(24, -1).min(axis=0)
            reached = lowest > -_SHALLOW * self.motion["h"]
            parents, invaders = parents[reached], invaders[reached]
        if len(invaders):
            self._add(parents, invaders, self._density[parents] / 100)
