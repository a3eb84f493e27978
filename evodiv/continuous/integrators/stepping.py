"""What all integrators share: step-size control, the cut-off, and reading between steps.

Steps end at events and nowhere else by force. Rows are read off each step's polynomial, so neither
recording, nor batches, nor the end of the run can alter the trajectory.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from evodiv.compiled.jit import ordered_kernel
from evodiv.continuous.integrators.compiling import Rates
from evodiv.continuous.integrators.problem import Problem
from evodiv.model import Floats

# The entries of a course's clock.
START, END, SIZE, SETBACKS, REJECTED = range(5)
TERMS = 5
# Attempts in a row that may fail, or be too short to move the clock. A blow-up in finite time needs
# some thousands of the latter on its way to the ceiling.
MAX_SETBACKS = 100_000
LEAST_SIZE = 1e-300


class Course(NamedTuple):
    """Where an integration stands. Steppers alter these arrays in place."""

    clock: Floats
    """When the last step began and ended, the size to try next, and how attempts have fared."""
    state: Floats
    """ln N (-inf if absent) and then the resources, at the end of the last step."""
    curve: Floats
    """The state during the last step: the sum of curve[k] u**k, as u goes from 0 to 1."""

    @classmethod
    def at(cls, time: float, state: Floats) -> "Course":
        curve = np.zeros((TERMS, state.size))
        curve[0] = state
        return cls(np.array([time, time, 0.0, 0.0, 0.0]), state.copy(), curve)


class Limits(NamedTuple):
    """The cut-off and the ceiling, which are applied after every step."""

    species: int
    patches: int
    log_cutoff: float
    log_ceiling: float
    awaits_species: bool
    """A species is still to arrive, so an empty vessel is not the end."""


class Stepper:
    """An integrator. A subclass gives `attempt`, whose result depends on its arguments alone."""

    order = 4
    """The power of the step size to which the error estimate is proportional."""

    def __init__(self, system: Problem, tolerance: float) -> None:
        self.system, self.tolerance = system, tolerance

    @functools.cached_property
    def rates(self) -> Rates:
        return Rates(self.system)

    def attempt(self, state: Floats, size: float) -> tuple[float, Floats, Floats]:
        """Try one step, leaving `state` as it is.

        Returns the error as a multiple of the tolerance (NaN counts as too large), the new state,
        and up to four rows: the coefficients of u, u**2... in the state's change during the step.
        Absent species stay at -inf, with coefficients of zero.
        """
        raise NotImplementedError

    def first_size(self, state: Floats) -> float:
        """A cautious size for the step that follows the start or an event."""
        pace = np.abs(self.rates(state)) / self.scales(state)
        return 1e-3 / max(float(pace.max()), 1e-3)

    def scales(self, state: Floats) -> Floats:
        """What the tolerance is relative to: 1 for logarithms, and their level for resources."""
        scales = np.abs(state) + self.system.resource_scale
        scales[: self.system.logarithms] = 1.0
        return scales

    def advance(
        self,
        course: Course,
        limits: Limits,
        barrier: float,
        times: Floats,
        rows: Floats,
        attempts: int,
    ) -> int:
        """Step until `rows` holds the state at each of `times`, and return how many it holds.

        It gives up sooner at the barrier, at an outcome, when stuck, or after so many attempts.
        """
        clock, state, curve = course
        filled = sample(clock, curve, times, rows, 0)
        for _ in range(attempts):
            if filled == times.size or is_halted(clock, state, limits, barrier):
                break
            size = min(clock[SIZE], barrier - clock[END])
            with np.errstate(all="ignore"):
                error, proposal, terms = self.attempt(state, size)
            if judge_step(clock, size, float(error), self.order, barrier):
                curve[0], curve[1 : 1 + len(terms)], curve[1 + len(terms) :] = state, terms, 0.0
                state[:] = proposal
                remove_extinct(state, limits)
                filled = sample(clock, curve, times, rows, filled)
        return filled


@ordered_kernel
def judge_step(clock: Floats, size: float, error: float, order: int, barrier: float) -> bool:
    """Choose the next step size. If this step was good enough, move the clock and say so."""
    factor = 0.9 * max(error, 1e-10) ** (-1 / order) if error < math.inf else 0.2
    clock[SIZE] = size * min(max(factor, 0.2), 1.0 if clock[REJECTED] else 5.0)
    clock[REJECTED] = not error <= 1
    if clock[REJECTED]:
        clock[SETBACKS] += 1
        return False
    start = clock[END]
    end = barrier if size >= barrier - start else min(start + size, barrier)
    clock[START], clock[END] = start, end
    clock[SETBACKS] = 0 if end > start else clock[SETBACKS] + 1
    return True


@ordered_kernel
def sample(clock: Floats, curve: Floats, times: Floats, rows: Floats, filled: int) -> int:
    """Fill the next rows whose times the last step has reached, and return the new count."""
    span = clock[END] - clock[START]
    while filled < times.size and times[filled] <= clock[END]:
        u = (times[filled] - clock[START]) / span if span else 0.0
        for i in range(curve.shape[1]):
            change = curve[1, i] + u * (curve[2, i] + u * (curve[3, i] + u * curve[4, i]))
            rows[filled, i] = curve[0, i] + u * change
        filled += 1
    return filled


@ordered_kernel
def remove_extinct(state: Floats, limits: Limits) -> bool:
    """Remove the species that are below the cut-off in every patch, and say if there were any."""
    removed = False
    if limits.log_cutoff > -math.inf:
        pool = limits.species // limits.patches
        for i in range(pool):
            most = -math.inf
            for patch in range(limits.patches):
                most = max(most, state[patch * pool + i])
            if -math.inf < most < limits.log_cutoff:
                removed = True
                for patch in range(limits.patches):
                    state[patch * pool + i] = -math.inf
    return removed


@ordered_kernel
def is_halted(clock: Floats, state: Floats, limits: Limits, barrier: float) -> bool:
    """Whether an event is due, the solver is stuck, growth is unbounded or no species is left."""
    most = -math.inf
    for i in range(limits.species):
        most = max(most, state[i])
    stuck = clock[SETBACKS] > MAX_SETBACKS or not clock[SIZE] > LEAST_SIZE
    emptied = most == -math.inf and not limits.awaits_species
    return clock[END] >= barrier or stuck or most > limits.log_ceiling or emptied
