"""A system on its way through time: steps, events and outcomes, but no tables."""

import math
import time
from collections.abc import Sequence

import numpy as np

from evodiv.continuous.integrators.events import Events
from evodiv.continuous.integrators.stepping import END, SIZE, Course, Limits, Stepper, is_halted
from evodiv.errors import RunError
from evodiv.model import Floats

_CALL_SECONDS = 0.02


class Trajectory:
    """Follows a stepper's system from a course, through the given events."""

    def __init__(
        self, stepper: Stepper, course: Course, events: Sequence[Events], cutoff: float
    ) -> None:
        self.stepper, self.course, self.events = stepper, course, events
        self.system = stepper.system
        self.handled = self.end
        """Events up to this time are in the past."""
        self._log_cutoff = math.log(cutoff) if cutoff else -math.inf
        self._attempts = 1

    @property
    def end(self) -> float:
        """How far the integrator has come."""
        return float(self.course.clock[END])

    @property
    def outcome(self) -> str | None:
        """Why it cannot go past `end`, if it cannot."""
        most = self.course.state[: self.system.abundances.size].max()
        if most > math.log(self.system.ceiling):
            return "unbounded"
        return "extinct" if most == -math.inf and not self._awaits_species() else None

    def follow(self, times: Floats, deadline: float = math.inf) -> Floats:
        """The states at these rising times, which lie in or after the last step.

        There are fewer if an outcome comes first, or the deadline on `time.monotonic`. A state at
        the time of an event is the one just before it.
        """
        rows = np.empty((times.size, self.course.state.size))
        filled, set_out = self._step(times, rows, 0), self.end
        while filled < times.size and not self.outcome:
            if self.end == self._next_event():
                self._apply_events()
            if self.course.clock[SIZE] == 0:
                self.course.clock[SIZE] = self.stepper.first_size(self.course.state)
            if self._is_stuck() and not self.outcome:
                if filled or self.end > set_out:
                    break  # hand over what was gained; the next call fails
                raise self._failure()
            began = time.monotonic()
            filled += self._step(times[filled:], rows[filled:], self._attempts)
            ended = time.monotonic()
            if ended - began > _CALL_SECONDS:
                self._attempts = max(self._attempts // 2, 1)
            elif filled < times.size and self.end < self._next_event():
                self._attempts *= 2
            if ended > deadline:
                break
        return rows[:filled]

    def _step(self, times: Floats, rows: Floats, attempts: int) -> int:
        barrier = self._next_event()
        return self.stepper.advance(self.course, self._limits(), barrier, times, rows, attempts)

    def _limits(self) -> Limits:
        return Limits(
            self.system.abundances.size,
            self.system.patches,
            self._log_cutoff,
            math.log(self.system.ceiling),
            self._awaits_species(),
        )

    def _awaits_species(self) -> bool:
        return any(events.brings_species(self.handled) for events in self.events)

    def _next_event(self) -> float:
        return min((events.after(self.handled) for events in self.events), default=math.inf)

    def _apply_events(self) -> None:
        species = self.system.abundances.size
        for events in self.events:
            if events.after(self.handled) == self.end:
                events.apply(self.end, self.course.state[:species], self.course.state[species:])
        self.handled = self.end
        self.course.clock[SIZE:] = 0.0

    def _is_stuck(self) -> bool:
        return is_halted(self.course.clock, self.course.state, self._limits(), math.inf)

    def _failure(self) -> RunError:
        return RunError(
            f"The solver cannot get past time {self.end:.6g}: the equations give no finite rates "
            "there, or change too abruptly. Check them and their constants; if they are stiff, "
            'try solver = "implicit".'
        )
