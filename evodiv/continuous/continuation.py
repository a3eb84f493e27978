"""Carries a run's community on from its last save, for measures that need to experiment on it."""

import math
from numbers import Real
from typing import Any

import numpy as np

from evodiv.continuous.integrators.events import Transfers
from evodiv.continuous.integrators.stepping import Course, Stepper
from evodiv.continuous.integrators.trajectory import Trajectory
from evodiv.continuous.models.base import Model
from evodiv.continuous.simulation import Integration, choose_stepper
from evodiv.errors import InputError
from evodiv.model import Floats

_LOOSEST = 1e-6


class Unbounded(InputError):
    """The community grows without bound, so there is no attractor to measure."""


class Continuation:
    """The community as it stands: transfers go on, but nothing arrives and nothing is cut off."""

    def __init__(self, run: Any, duration: float | None) -> None:
        params = continuous_parameters(run)
        if duration is not None and not (isinstance(duration, Real) and 0 < duration < math.inf):
            raise InputError(f"duration = {duration!r}: give a time above zero.")
        simulation = Integration(params, run.state())
        self.system = simulation.system
        self._solver = params.solver
        self.stepper = choose_stepper(self.system, params.solver, min(params.tolerance, _LOOSEST))
        self.transfers = self.system.transfers
        self.time, self.state = simulation.now, simulation.present()
        self.duration = self.whole_cycles(duration or params.duration)
        self.species = self.system.abundances.size

    def whole_cycles(self, span: float) -> float:
        """A span of time, rounded up to whole transfer cycles if there are any."""
        if not self.transfers:
            return float(span)
        return math.ceil(span / self.transfers.interval - 1e-9) * self.transfers.interval

    def finer_stepper(self) -> Stepper:
        """For telling close trajectories apart: at kinks, errors reach many times the tolerance."""
        return choose_stepper(self.system, self._solver, max(self.stepper.tolerance / 100, 1e-13))

    def trajectory(self, time: float, state: Floats, stepper: Stepper | None = None) -> Trajectory:
        """A trajectory from this state. A transfer that is due at this very time is yet to come."""
        events: list[Transfers] = [self.transfers] if self.transfers else []
        trajectory = Trajectory(stepper or self.stepper, Course.at(time, state), events, 0.0)
        trajectory.handled = math.nextafter(time, 0)
        return trajectory

    def states(self, trajectory: Trajectory, times: Any) -> Floats:
        """The states at all these times."""
        times, found = np.array(times, dtype=np.float64, ndmin=1), []
        while times.size:
            found.append(trajectory.follow(times))
            times = times[len(found[-1]) :]
            if times.size and trajectory.outcome == "unbounded":
                raise Unbounded(f"The community grows without bound at time {trajectory.end:.6g}.")
            if times.size and trajectory.outcome:
                raise InputError("No species is left in this run, so there is nothing to measure.")
        return np.concatenate(found)

    def advance(self, span: float, samples: int = 1) -> Floats:
        """Move the community on, and return its state at evenly spaced times up to the new one."""
        times = self.time + span * np.arange(1, samples + 1) / samples
        states = self.states(self.trajectory(self.time, self.state), times)
        self.time, self.state = float(times[-1]), states[-1].copy()
        return states

    def by_species(self, states: Floats) -> Floats:
        """Each species' ln N in its best patch, for one state or a row of them."""
        logs = states[..., : self.species]
        return logs.reshape(*logs.shape[:-1], self.system.patches, -1).max(axis=-2)


def continuous_parameters(source: Any) -> Model:
    """The parameters of a run, which must be of an ecological model in continuous time."""
    params = getattr(source, "parameters", None)
    if params is None:
        raise InputError(f"Give one run, from evodiv.simulate or evodiv.load, not {source!r}.")
    if not isinstance(params, Model):
        raise InputError(
            f"This needs an ecological model in continuous time, and {params.model!r} is not one."
        )
    return params


def trend(times: Any, values: Any) -> Any:
    """The slope of a least-squares line. Tapered weights keep oscillations out of it."""
    times = np.asarray(times, dtype=np.float64) - times[0]
    taper = np.sin(np.pi * (0.001 + 0.998 * times / times[-1]))
    return np.polyfit(times, values, 1, w=taper * np.sqrt(np.gradient(times)))[0]
