"""Where a community in continuous time ends up: at equilibrium, on a cycle, or in chaos."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from evodiv.continuous.continuation import Continuation, Unbounded, trend
from evodiv.measures.sources import opened
from evodiv.model import Floats

_SAMPLES = 1000
_RARE = 1e-3  # of the most abundant species
_AT_REST = 1e-4  # movement, relative to the largest level
_RETURNED = 1e-3  # distance from the point of departure, relative to the width of the orbit
_RETURNS = 3
_CHAOTIC_E_FOLDINGS = 10


class Attractor(NamedTuple):
    """What `attractor` found."""

    kind: str
    """One of "equilibrium", "cycle", "chaos", "undecided", "extinct" and "unbounded"."""
    period: float = math.nan
    """The period, if it is a cycle."""
    lyapunov_exponent: float = math.nan


def lyapunov_exponent(run: Any, duration: float | None = None) -> float:
    """The largest Lyapunov exponent, per unit time, of the community in which a run ends.

    The community settles for half of `duration` (by default the run's own), and is then followed
    for `duration` beside a nearby twin (Benettin's method). Absent species stay absent. The
    exponent is negative at a stable equilibrium, near zero on a cycle, and positive in chaos.
    """
    community = Continuation(opened(run), duration)
    return _exponent(community, _dwindling(community))


def attractor(run: Any, duration: float | None = None) -> Attractor:
    """Classify the community in which a run ends, by following it as `lyapunov_exponent` does.

    It is at equilibrium if nothing moves by 1e-4 of the largest level and no rare species is on
    the rise; on a cycle if it returns to one state three times at equal intervals; and chaotic if
    neighbours part by more than a factor e**10 in `duration`. Anything else is "undecided": a slow
    transient, a heteroclinic cycle, quasi-periodicity or weak chaos. A longer `duration` may tell.
    Under serial transfer, a state that repeats with every transfer is a cycle of that period.
    """
    run = opened(run)
    community = Continuation(run, duration)
    if run.outcome:
        return Attractor(run.outcome)
    try:
        exponent = _exponent(community, _dwindling(community))
        path = community.advance(community.whole_cycles(community.duration / 10), _SAMPLES)
        if not community.transfers and _is_at_rest(community, path):
            kind = "undecided" if _is_invaded(community, path) else "equilibrium"
            return Attractor(kind, math.nan, exponent)
        if (period := _period(community, path)) > 0:
            return Attractor("cycle", period, exponent)
    except Unbounded:
        return Attractor("unbounded")
    chaotic = exponent * community.duration > _CHAOTIC_E_FOLDINGS
    return Attractor("chaos" if chaotic else "undecided", math.nan, exponent)


def _dwindling(community: Continuation) -> NDArray[np.bool_]:
    """Look ahead to see which entries of the state are dying out, and let the community settle."""
    third = community.whole_cycles(community.duration / 2)
    first = community.by_species(community.advance(third, _SAMPLES)).max(axis=0)
    settled = community.time, community.state
    later = [community.by_species(community.advance(third, _SAMPLES)).max(axis=0) for _ in range(2)]
    peaks = np.array([first, *later])
    community.time, community.state = settled
    falling = (peaks[1] < peaks[0] - 0.5) & (peaks[2] < peaks[1] - 0.5)
    rare = peaks[2] < peaks.max() + math.log(_RARE)
    dying = np.tile(falling & rare, community.system.patches)
    return np.pad(dying, (0, community.state.size - community.species))


def _exponent(community: Continuation, dwindling: NDArray[np.bool_]) -> float:
    """Benettin's method in ln N.

    A dying species would make it zero at the least, since a gap in its ln N never closes. So those
    are left out, and count with their own exponent, which is their rate of decline.
    """
    moving = np.isfinite(community.state) & ~dwindling
    start, duration = community.time, community.duration
    # Far above the solver's error, and far below the size of the attractor.
    stepper = community.finer_stepper()
    gap = 10 * math.sqrt(stepper.tolerance)
    direction = np.random.default_rng(0).normal(size=moving.sum())
    reference = community.trajectory(start, community.state, stepper)
    span = duration * 1e-4
    times, stretch, declining = [start], [0.0], [community.state[dwindling]]
    while moving.any() and community.time < start + duration:
        twin, scales = community.state.copy(), stepper.scales(community.state)[moving]
        twin[moving] += gap * scales * direction / np.linalg.norm(direction)
        later = community.time + span
        twin = community.states(community.trajectory(community.time, twin, stepper), later)[0]
        community.time, community.state = later, community.states(reference, later)[0]
        direction = twin[moving] - community.state[moving]
        direction = direction / stepper.scales(community.state)[moving] + 1e-12 * gap
        change = math.log(np.linalg.norm(direction) / gap)
        times.append(later)
        stretch.append(stretch[-1] + change)
        declining.append(community.state[dwindling])
        span = min(
            span * (0.5 if abs(change) > 2 else 1.3 if abs(change) < 1 else 1), duration / 200
        )
    if not moving.any():
        times = [start, start + duration]
        declining.append(community.advance(duration)[0, dwindling])
    # The gap needs a while to turn into the direction that grows fastest.
    first = min(int(np.searchsorted(times, start + duration / 10)), len(times) - 2)
    exponents = [trend(times[first:], stretch[first:])] if moving.any() else []
    if dwindling.any():
        exponents.append(min(trend(times, np.array(declining)).max(), 0.0))
    return float(max(exponents))


def _is_at_rest(community: Continuation, path: Floats) -> bool:
    abundances, resources = community.system.split(path)
    # A community that is being washed out is measured against the size it once had.
    floors = (community.system.abundances.max() * _RARE, 0.0)
    return all(
        np.ptp(levels, axis=0).max() <= _AT_REST * max(levels.max(), floor)
        for levels, floor in zip((abundances, resources), floors, strict=True)
        if levels.size
    )


def _is_invaded(community: Continuation, path: Floats) -> bool:
    """Whether a species that is too rare to move the others is growing."""
    first, last = community.by_species(path[[0, -1]])
    return bool((last > first + 0.01).any())


def _period(community: Continuation, path: Floats) -> float:
    """The least time after which the state keeps coming back, or NaN."""
    levels = community.system.levels(path)
    widths = np.maximum(np.ptp(levels, axis=0), _AT_REST * levels.max(axis=0))
    for part in np.split(widths, [community.species]):
        part[:] = np.maximum(part, 1e-2 * part.max(initial=1e-300))
    find = _returns_at_transfers if community.transfers else _returns_to_plane
    times = find(community, path, widths)
    if len(times) == _RETURNS and np.allclose(np.diff([0, *times]), times[0], rtol=_RETURNED):
        return times[-1] / _RETURNS
    return math.nan


def _returns_at_transfers(community: Continuation, path: Floats, widths: Floats) -> list[float]:
    """The first few whole numbers of cycles after which the state is the same, as times."""
    assert community.transfers is not None
    interval = community.transfers.interval
    # Look halfway between transfers, where rounding cannot put a time on the wrong side of one.
    community.advance(interval * (1.5 - community.time / interval % 1))
    cycles = min(max(round(community.duration / interval), _RETURNS), _SAMPLES)
    origin = community.system.levels(community.state)
    later = community.system.levels(community.advance(cycles * interval, cycles))
    back = np.flatnonzero((np.abs(later - origin) / widths).max(axis=1) < _RETURNED)
    return (interval * (back[:_RETURNS] + 1)).tolist()


def _returns_to_plane(community: Continuation, path: Floats, widths: Floats) -> list[float]:
    """The first few times at which the orbit crosses, head on, the point from which it left."""
    system = community.system

    def velocity(state: Floats) -> Floats:
        slope = community.stepper.rates(state)
        slope[: system.logarithms] *= np.exp(state[: system.logarithms])
        return slope / widths

    fastest = max(np.abs(velocity(state)).max() for state in path[::5])
    step = min(max(0.02 / fastest, community.duration * 1e-6), community.duration / _SAMPLES)
    start, origin, heading = (
        community.time,
        system.levels(community.state),
        velocity(community.state),
    )
    returns: list[float] = []
    while len(returns) < _RETURNS and community.time < start + community.duration:
        times = community.time - start + step * np.arange(_SAMPLES + 1)
        states = np.vstack([community.state, community.advance(step * _SAMPLES, _SAMPLES)])
        offsets = (system.levels(states) - origin) / widths
        ahead = offsets @ heading
        near = np.abs(offsets).max(axis=1) < 0.2
        for k in np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0) & near[1:]):
            around = slice(max(k - 2, 0), k + 4)
            orbit = CubicSpline(times[around], offsets[around])
            time = brentq(lambda t, at: at(t) @ heading, times[k], times[k + 1], args=(orbit,))
            if np.abs(orbit(time)).max() < _RETURNED:
                returns.append(time)
    return returns[:_RETURNS]
