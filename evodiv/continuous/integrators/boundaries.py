"""Where ln N begins and ends: arrival from zero, harvest to zero, the cut-off and the ceiling.

Kernels find the moment within a step, and cut the step short there. `settle` makes the change.
Whether an absent species is fed shows in its per-capita rate at a vanishing abundance, to which a
flow contributes the flow over that abundance.
"""

import math
from typing import Any

import numpy as np

from evodiv.compiled.jit import inlined, inner_kernel, lean_kernel, minor_kernel
from evodiv.continuous.integrators.course import (
    ARRIVING,
    BARRED,
    EXTINCT,
    FREE,
    SETTLE,
    TERMS,
    Course,
    Gear,
    evaluate,
    value_at,
)
from evodiv.model import Floats

_TRACE = math.log(1e-200)
_FLOWING = 1e30  # a per-capita rate that only a flow explains
_FAINT = 1e-150  # a flow that has only now become large enough to notice
_LOOKS, _HALVINGS = 32, 60


@inner_kernel
def watch(course: Course, gear: Gear, slope: Floats) -> float:
    """After a step, cut it short at any boundary, and return the share of it that stands."""
    clock, state, share = course.clock, course.state, 2.0
    pool, near, waiting, sinking = gear.species // gear.patches, False, False, False
    for i in range(gear.logarithms):
        near |= state[i] > course.ceilings[i] or course.cutoffs[i] > -math.inf
        waiting |= state[i] == -math.inf and course.standing[i] == FREE
        sinking |= slope[i] * gear.instant < -1
    if near:
        for i in range(pool):
            share = min(share, _first_beyond(course, gear, i))
    if waiting and gear.feeds and _is_fed(course, gear, min(share, 1.0)):
        share = _first_fed(course, gear, min(share, 1.0))
    if sinking and _is_drained(course, gear, slope):
        share = min(share, 1.0)
    if share < 1:
        clock.end = min(clock.start + share * clock.span, clock.end)
        for i in range(state.size):
            state[i] = value_at(course.curve, i, share)
    if share <= 1:
        clock.request = SETTLE
    clock.longest = max(clock.longest, clock.end - clock.start)
    return min(share, 1.0)


@inner_kernel
def _first_beyond(course: Course, gear: Gear, species: int) -> float:
    """The share of the step after which a species is past the cut-off or the ceiling, or 2."""
    safe, exposed, high = False, False, False
    for i in range(species, gear.species, gear.species // gear.patches):
        start, swing = course.curve[0, i], 0.0
        if course.standing[i] == ARRIVING and start >= course.cutoffs[i]:
            course.standing[i] = FREE
        for term in range(1, TERMS):
            swing += abs(course.curve[term, i])
        safe |= start - swing >= course.cutoffs[i] and start > -math.inf
        exposed |= course.standing[i] == FREE and start > -math.inf < course.cutoffs[i]
        high |= start + swing > course.ceilings[i]
    return _search(course, gear, species, exposed) if high or (exposed and not safe) else 2.0


@minor_kernel
def _search(course: Course, gear: Gear, species: int, exposed: bool) -> float:
    """Looks along the step first, since a species may dip and recover within one."""
    for look in range(1, _LOOKS + 1):
        before, after = (look - 1) / _LOOKS, look / _LOOKS
        if _is_beyond(course, gear, species, exposed, after):
            for _ in range(_HALVINGS):
                middle = (before + after) / 2
                if _is_beyond(course, gear, species, exposed, middle):
                    after = middle
                else:
                    before = middle
            return after
    return 2.0


@minor_kernel
def _is_beyond(course: Course, gear: Gear, species: int, exposed: bool, u: float) -> bool:
    """With a margin, so that rounding cannot leave the state on the near side."""
    below, above = exposed, False
    for i in range(species, gear.species, gear.species // gear.patches):
        value = value_at(course.curve, i, u)
        below &= value < course.cutoffs[i] - 1e-12 or value == -math.inf
        above |= value > course.ceilings[i] + 1e-12
    return below or above


@inner_kernel
def _is_fed(course: Course, gear: Gear, u: float) -> bool:
    """Whether, at this share of the step, anything flows to a species that is absent."""
    probe, marked = gear.spare[0], gear.spare[1]
    for i in range(probe.size):
        probe[i] = value_at(course.curve, i, u)
        marked[i] = probe[i] == -math.inf and course.standing[i] == FREE
    return probe_flows(gear, course.clock.start + u * course.clock.span)


@minor_kernel
def _first_fed(course: Course, gear: Gear, after: float) -> float:
    """An instant after the flow began, by when one that rises from nothing has a size."""
    before, last, most = 0.0, after, 0.0
    for flow in gear.spare[2]:
        most = max(most, flow)
    if most < _FAINT or not course.clock.span:
        return after
    for _ in range(_HALVINGS):
        middle = (before + after) / 2
        if _is_fed(course, gear, middle):
            after = middle
        else:
            before = middle
    return min(after + gear.instant / course.clock.span, last)


@minor_kernel
def _is_drained(course: Course, gear: Gear, slope: Floats) -> bool:
    """Whether a species that would be gone in an instant loses as much however rare it is.

    It leaves those species marked.
    """
    probe, marked, rates = gear.spare[0], gear.spare[1], gear.spare[2]
    found = False
    for i in range(probe.size):
        marked[i] = i < gear.logarithms and slope[i] * gear.instant < -1
        probe[i] = _TRACE if marked[i] else course.state[i]
    evaluate(gear, course.clock.end, probe, rates)
    for i in range(probe.size):
        marked[i] = marked[i] and rates[i] < -_FLOWING
        found |= marked[i] != 0
    return found


@lean_kernel
def mark_drained(course: Course, gear: Gear) -> bool:
    evaluate(gear, course.clock.end, course.state, gear.trial)
    sinking = False
    for i in range(gear.logarithms):
        sinking |= gear.trial[i] * gear.instant < -0.5
        gear.trial[i] *= 2  # so that what `watch` saw is not lost to the error of its slope
    return sinking and _is_drained(course, gear, gear.trial)


@lean_kernel
def probe_flows(gear: Gear, time: float) -> bool:
    """From a state and marks in the first two spare rows, put the marked ones' inflow in the third.

    A second abundance tells a flow from a rate that is merely unbounded, such as N ** -0.25.
    """
    probe, marked, flows, again = gear.spare[0], gear.spare[1], gear.spare[2], gear.spare[3]
    found = False
    _rates_at(gear, time, _TRACE, flows)
    for i in range(probe.size):
        flows[i] = flows[i] if marked[i] and flows[i] > _FLOWING else 0.0
        found |= flows[i] > 0
    if found:
        _rates_at(gear, time, _TRACE + 10, again)
        found = False
        for i in range(probe.size):
            steady = again[i] * math.exp(10.0) < 1.01 * flows[i]
            flows[i] = flows[i] * math.exp(_TRACE) if steady else 0.0
            found |= flows[i] > 0
    return found


@inlined
def _rates_at(gear: Gear, time: float, log_abundance: float, rates: Floats) -> None:
    probe, marked = gear.spare[0], gear.spare[1]
    for i in range(probe.size):
        probe[i] = log_abundance if marked[i] else probe[i]
    evaluate(gear, time, probe, rates)


def settle(course: Course, gear: Gear, newcomers: Any = False) -> bool:
    """Remove who has gone and seed who is fed. Says whether the integrator must start afresh.

    `newcomers` are those that were just put in. Below the cut-off, they stay only if they are fed.
    """
    state, standing = course.state, course.standing
    if drained := mark_drained(course, gear):
        state[gear.spare[1] > 0] = -np.inf
    if (course.cutoffs > -np.inf).any():
        standing[newcomers & (state > -np.inf)] = ARRIVING
        while _cut_off(course, gear):
            pass
    seeded = False
    while (
        gear.feeds
        and (flows := _flows(course, gear, (state == -np.inf) & (standing == FREE))).any()
    ):
        fed, step = flows > 0, course.clock["end"] - course.clock["start"]
        spans = np.where(flows[fed] < _FAINT, max(step, gear.instant), gear.instant)
        state[fed], standing[fed], seeded = np.log(flows[fed] * spans), ARRIVING, True
    course.history[:, state == -np.inf] = 0.0
    course.history[0] = state
    return drained or seeded


def _cut_off(course: Course, gear: Gear) -> bool:
    state, standing = course.state, course.standing
    low = (state < course.cutoffs) | (state == -np.inf)
    arriving = standing == ARRIVING
    standing[arriving & ~(_flows(course, gear, arriving & low) > 0)] = FREE

    def by_patch(values: Any) -> Any:
        return values[: gear.species].reshape(gear.patches, -1)

    exposed = by_patch((standing == FREE) & (state > -np.inf)).any(axis=0)
    doomed = exposed & by_patch(low).all(axis=0)
    by_patch(state)[:, doomed] = -np.inf
    by_patch(standing)[:, doomed] = EXTINCT
    return bool(doomed.any())


def _flows(course: Course, gear: Gear, marked: Any) -> Floats:
    if not (gear.feeds and marked.any()):
        return np.zeros(marked.size)
    gear.spare[0], gear.spare[1] = course.state, marked
    probe_flows(gear, course.clock["end"])
    return gear.spare[2].copy()


def bar(course: Course, barred: Any) -> None:
    """Keep these species out, and let in those that were kept out or have been put back."""
    standing, absent = course.standing[: len(barred)], course.state[: len(barred)] == -np.inf
    standing[(standing == BARRED) | ((standing == EXTINCT) & ~absent)] = FREE
    standing[barred & absent] = BARRED
