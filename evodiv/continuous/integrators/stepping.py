"""Takes explicit or implicit steps, whichever cover time more cheaply.

Stability holds explicit steps to one size however slow the dynamics become. Implicit steps grow
without limit, but each costs more. So stiff explicit steps save up for a trial of implicit ones.
Those go on until an explicit step proves able to keep their pace at their price.
"""

import contextlib
import math
from typing import Any

import numpy as np

from evodiv.compiled.blas import one_thread
from evodiv.continuous.integrators import linear
from evodiv.continuous.integrators.compiling import Rates
from evodiv.continuous.integrators.course import (
    FACTOR,
    NOTHING,
    PEAK_SHARE,
    SWITCH,
    Course,
    Gear,
    sample,
)
from evodiv.continuous.integrators.explicit import STAGES, could_step, explicit_steps
from evodiv.continuous.integrators.implicit import implicit_steps
from evodiv.continuous.integrators.jacobians import Costs, Jacobian, jacobian_at
from evodiv.continuous.integrators.problem import Problem
from evodiv.model import Floats

_FIRST_PATIENCE, _MOST_BACKOFF = 12, 1024
# What implicit steps need to get going, and how many of them are reviewed at a time.
_TRIAL_FACTORS, _TRIAL_STEPS = 10, 40
# Beyond this many variables, a dense Jacobian is not tried unless it is asked for.
_MOST_DENSE = 4000
_ONE_THREAD_FROM = 64


class Stepper:
    """The integrator of one system. What it does to a course depends on that course alone."""

    def __init__(self, system: Problem, tolerance: float, pooled: bool = False) -> None:
        self.system, self.tolerance = system, tolerance
        self.rates = rates = Rates(system)
        species, size = system.abundances.size, rates.levels.size
        floors = np.zeros(size)
        floors[species:] = system.resource_scale
        feeds = system.patches > 1 or system.living_resources or not system._is_built_in
        self.gear = Gear(
            rates=rates.address,
            words=rates.words.ctypes.data,
            time=rates.time,
            levels=rates.levels,
            species=species,
            logarithms=int(system.logarithms),
            patches=int(system.patches),
            feeds=bool(feeds or rates.immigration.any()),
            tolerance=float(tolerance),
            floors=floors,
            pooled=pooled,
            max_step=float(system._max_step),
            instant=1e-3 * tolerance,
            slopes=np.zeros((STAGES, size)),
            spare=np.zeros((4, size)),
            trial=np.zeros(size),
            scales=np.ones(size),
        )
        self._factored: tuple[Course, Any, tuple[int, int]] | None = None

    def begin(self, course: Course) -> None:
        """Choose a cautious size for the step that follows the start or a sudden change."""
        clock, state = course.clock, course.state
        scales = self.scales(course, state)
        with np.errstate(all="ignore"):
            pace = np.abs(self.rates(state, clock["end"])[scales > 0] / scales[scales > 0]).max()
        clock["size"] = 1e-3 / max(float(pace), 1e-3)
        clock["order"] = clock["shift"] = clock["setbacks"] = clock["rejected"] = 0

    def scales(self, course: Course, state: Floats) -> Floats:
        """What the tolerance is relative to: 1 for logarithms, and their level for resources."""
        floors = self.gear.floors
        scales = np.abs(state) + np.where(floors > 0, floors, PEAK_SHARE * course.peaks)
        scales[: self.system.logarithms] = 1.0
        return scales

    def advance(self, course: Course, times: Floats, rows: Floats, attempts: int) -> int:
        """Step until `rows` holds the state at each of `times`, and return how many it holds.

        It gives up sooner at the barrier or a boundary, when stuck, or after some attempts.
        """
        clock, gear = course.clock, self.gear
        filled = sample(course, gear, times, rows, 0)
        if not clock["patience"]:
            self._first_choice(course)
        if not clock["implicit"]:
            filled = explicit_steps(course, gear, times, rows, filled, attempts)
            if clock["request"] == SWITCH:
                clock["request"] = NOTHING
                with self._blas():
                    self._consider_implicit(course)
            return filled
        with self._blas():
            while clock["implicit"] and attempts > 0:
                solver = self._solver(course)
                filled = implicit_steps(course, gear, solver, times, rows, filled, attempts)
                if clock["request"] != FACTOR:
                    break
                clock["request"], attempts = NOTHING, attempts - 5
                self._review(course)
        return filled

    @contextlib.contextmanager
    def _blas(self) -> Any:
        many = self.rates.levels.size > _ONE_THREAD_FROM
        with one_thread() if many else contextlib.nullcontext(), np.errstate(all="ignore"):
            yield

    def _first_choice(self, course: Course) -> None:
        solver, clock = self.system._solver, course.clock
        clock["patience"], clock["backoff"] = _FIRST_PATIENCE if solver == "auto" else math.inf, 1
        if solver == "implicit" or (solver == "auto" and getattr(self.system, "stiff", False)):
            self._go_implicit(course)

    def _consider_implicit(self, course: Course) -> None:
        """Go over once the stiff steps have cost a good share of what a trial will."""
        clock = course.clock
        point = np.array([course.state, self.scales(course, course.state)])
        jacobian = jacobian_at(self.rates, self.gear, clock["end"], point, 0.2 / clock["size"])
        if type(jacobian) is Jacobian and course.state.size > _MOST_DENSE:
            clock["patience"] = math.inf
            return
        costs = jacobian.costs()
        trial = _TRIAL_FACTORS * costs.factor + self._implicit_cost(costs, 2 * _TRIAL_STEPS)
        needed = clock["backoff"] * trial / 2 / self._explicit_cost(costs)
        if clock["stiff_steps"] >= needed:
            self._go_implicit(course)
        else:  # the price falls as species become rare, so look again before it is reached
            clock["patience"] = min(needed, 2 * clock["stiff_steps"])

    def _go_implicit(self, course: Course) -> None:
        clock = course.clock
        clock["implicit"], clock["order"], clock["shift"], clock["reviews"] = 1, 0, 0, 0
        self._open_accounts(clock)

    def _review(self, course: Course) -> None:
        """A new factorisation is due. Make it, unless explicit steps would now be cheaper."""
        clock = course.clock
        jacobian = self._jacobian(course)
        costs = jacobian.costs()
        clock["work"] += costs.factor
        if clock["steps"] >= _TRIAL_STEPS and self.system._solver == "auto":
            work = clock["work"] + self._implicit_cost(costs, clock["iterations"])
            size = 1.2 * (clock["end"] - clock["since"]) * self._explicit_cost(costs) / work
            clock["reviews"] += 1
            self._open_accounts(clock)
            under_way = clock["reviews"] > 1 and size <= self.gear.max_step
            if under_way and could_step(course, self.gear, size):
                earned = clock["reviews"] > 10
                clock["backoff"] = 1 if earned else min(2 * clock["backoff"], _MOST_BACKOFF)
                clock["implicit"], clock["stiff_steps"] = 0, 0
                clock["patience"], clock["size"] = _FIRST_PATIENCE, size or clock["size"]
                return
        self._factor(course, jacobian)

    @staticmethod
    def _open_accounts(clock: Any) -> None:
        clock["since"], clock["work"], clock["iterations"], clock["steps"] = clock["end"], 0, 0, 0

    def _explicit_cost(self, costs: Costs) -> float:
        return 6 * costs.rates + 20 * self.rates.levels.size + 150

    def _implicit_cost(self, costs: Costs, iterations: float) -> float:
        return iterations * (costs.rates + costs.solve + 12 * self.rates.levels.size + 100)

    def _solver(self, course: Course) -> tuple[int, int]:
        """The course holds only where its Jacobian was taken, from which the factors follow."""
        if not course.clock["shift"]:
            return 0, 0
        if not self._factored or self._factored[0] is not course:
            self._factor(course, self._jacobian(course))
        assert self._factored
        return self._factored[2]

    def _jacobian(self, course: Course) -> Jacobian:
        time, shift = float(course.clock["anchor_time"]), float(course.clock["shift"])
        return jacobian_at(self.rates, self.gear, time, course.anchor, shift)

    def _factor(self, course: Course, jacobian: Jacobian) -> None:
        old = self._factored and self._factored[1]
        factors = jacobian.factor(old)
        solver = self._factored[2] if self._factored and factors is old else None
        self._factored = course, factors, solver or linear.solver(factors, self.gear)
