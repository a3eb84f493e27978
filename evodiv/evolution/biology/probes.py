"""The kernel, K(x) and the growth map at any points, as arrays, by the engine's own code."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from evodiv.compiled.jit import lean_kernel
from evodiv.compiled.lanes import padded
from evodiv.compiled.pointers import call_address
from evodiv.compiled.vectormath import log
from evodiv.errors import RunError
from evodiv.evolution.biology.binding import described
from evodiv.evolution.biology.growth import loop_address
from evodiv.evolution.biology.niche import invert_capacity, kernel_values
from evodiv.evolution.biology.phenotypes import FELT, GROWTH_FAULT
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.biology.user_biology import UserBiology
from evodiv.model import Floats
from evodiv.traits import pointwise

_LOAD_STEP = 1e-3  # in ln(load), for the slope of the growth map
_LOG_STEP = math.log1p(_LOAD_STEP)


class Probes:
    """Points have a row of traits each. A fault in a user's function raises RunError."""

    def __init__(self, biology: UserBiology, rules: Rules, tally: Any) -> None:
        self.biology, self.params, self.rules, self._tally = biology, biology.params, rules, tally
        self.symmetric = biology.symmetric and not rules.asymmetric
        self.space, self.threads = biology.space, self.params.threads
        self.rugged = bool(rules.user_capacity or rules.user_kernel)
        """Whether fitness may have peaks far from the residents."""
        self._map, self._rough_map = rules.growth, rules.growth
        self._constants = rules.growth_constants
        if not rules.user_growth:
            rare = self.params.rare_growth()
            rough = self.params.growth(True) if rare == self.params.growth(False) else rare
            self._map, self._rough_map = loop_address(rare), loop_address(rough)
            self._constants = np.array(rare.constants, np.float64)

    def kernel(self, points: Floats, sources: Floats, dtype: Any = np.float64) -> Any:
        """alpha(point, source), with a row for each point."""
        columns = np.zeros((sources.shape[1], padded.py_func(len(sources))))  # type: ignore[attr-defined]
        columns[:, : len(sources)] = sources.T
        rows, least = np.empty((len(points), len(sources)), dtype), 1e-15 * (dtype is np.float32)
        row = np.empty(columns.shape[1])
        _fill_kernel(self._tally, self.rules, _rows(points.T), columns, least, row, rows)
        return self._checked(rows)

    @cached_property
    def definite(self) -> bool:
        """Whether the kernel is positive definite along each trait, and all round any circle.

        A factor's residuals bound its errors only then, and a young community is too narrow to
        tell. A Gaussian that has not died away halfway round a circle fails.
        """
        space, steps = self.space, np.arange(-47, 48, 2) / 48
        for axis in np.diag(np.where(space.periods, space.periods / 2, 1)):
            line = space.confined(space.start + np.outer(steps, axis))
            try:
                alpha = self.kernel(line, line)
            except RunError:  # it need not be defined where nothing will live
                return False
            if np.linalg.eigvalsh(alpha)[0] < -self.rules.tolerance * alpha.max() / 4:
                return False
        return True

    def inverse_capacity(self, points: Floats) -> Floats:
        _fill_capacity(self._tally, self.rules, _rows(points.T), out := np.empty(len(points)))
        if self._tally["fault"] and len(points) > 1:  # to name the point at fault
            self._tally["fault"] = 0
            for half in np.array_split(points, 2):
                self.inverse_capacity(half)
        return self._checked(
            out, f"the traits {described(points[:1])}" if self._tally["fault"] else ""
        )

    def viable(self, points: Floats) -> Any:
        """Where K is above the extinction threshold. A user's K need not be defined everywhere."""
        try:
            return self.inverse_capacity(points) * self.rules.extinction_threshold < 1
        except RunError:
            if len(points) == 1:
                return np.array([False])
            return np.concatenate([self.viable(half) for half in np.array_split(points, 2)])

    def capacity_slopes(self, points: Floats) -> Floats:
        """The gradient of ln K."""
        if not self.rules.user_capacity:
            off = points - self.rules.velocity * self.rules.clock[0]
            scaled = off * self.rules.capacity_scales
            return -scaled * scaled * off if self.rules.quartic else -scaled
        logarithm = pointwise(lambda trials: -np.log(self.inverse_capacity(trials)))
        return self.space.slopes(logarithm, points, 1e-5 * self.width)

    def kernel_slopes(self, points: Floats, sources: Floats, alpha: Any, weights: Any) -> Floats:
        """The gradient at each point of sum_j weights_ij alpha_ij. It overwrites `weights`."""
        if self.rules.user_kernel:

            def sums(trials: Floats) -> Floats:
                rows = (self.kernel(trial, sources) for trial in trials)
                return np.array([np.einsum("ij,ij->i", weights, row) for row in rows])

            return self.space.slopes(sums, points, 1e-5 * self.width)
        weights *= alpha
        middle = sources[0]  # single precision would lose traits that lie far from the origin
        moments = weights @ np.column_stack([sources - middle, np.ones(len(sources))]).astype(
            alpha.dtype
        )
        pulled = moments[:, :-1] + moments[:, -1:] * middle
        slopes = 2 * self.rules.kernel_scales * (pulled - moments[:, -1:] * points)
        return slopes - pulled @ self.rules.asymmetry.T if self.rules.asymmetric else slopes

    def log_growth(self, loads: Floats, memory: Floats | None = None) -> Floats:
        """ln(growth) of rare types, a column each, in rows of consecutive substeps."""
        out, work = np.empty(loads.shape), np.zeros((3, loads.shape[1] + 16))
        if memory is not None:
            work[2, : len(memory)] = memory
        _fill_log_growth(self._tally, self._map, self._constants, _rows(loads), work, out)
        if memory is not None:
            memory[:] = work[2, : len(memory)]
        return self._checked(out)

    def sensitivities(self, competition: Any, per_capacity: Floats) -> Floats:
        """Each row's mean h = -d ln(growth) / d ln(load). Entries S become h / (S x columns)."""
        work, means = np.zeros((3, 2 * competition.shape[1] + 16)), np.empty(len(competition))
        growth_map = self._rough_map if competition.dtype == np.float32 else self._map
        _weigh(self._tally, growth_map, self._constants, competition, per_capacity, work, means)
        return self._checked(means)

    @cached_property
    def width(self) -> float:
        """The least distance over which the kernel or the carrying capacity changes much."""
        widest = float(min(np.min(self.params.sigma_k), np.min(self.space.high - self.space.low)))
        widest = float(np.min(self.space.periods)) / 2 if self.space.periods.all() else widest
        if not self.rules.user_kernel:
            return min(float(np.min(self.params.sigma_alpha)), widest)
        start, radii = self.params.initial, widest * np.geomspace(1e-3, 1, 40)
        axes = np.eye(d := self.params.dimensions)
        here = self.space.start[None] if start is None else start.values[:1, :-1]
        points = here + np.multiply.outer(radii, np.vstack([axes, -axes])).reshape(-1, d)
        shares = self.kernel(self.space.confined(points), here).reshape(len(radii), -1) / (
            self.kernel(here, here) + 1e-300
        )
        changed = np.abs(shares - 1).max(axis=1) > 1 - math.exp(-0.5)
        return float(radii[changed.argmax()]) if changed.any() else widest

    def _checked(self, values: Any, place: str = "") -> Any:
        if self._tally["fault"]:
            try:
                self.biology.raise_fault(self._tally, place)
            finally:
                self._tally["fault"] = 0
        return values


def _rows(values: Floats) -> Floats:
    return np.require(values, np.float64, ["C", "W"])


@lean_kernel
def _fill_kernel(
    tally: Any, rules: Rules, points: Floats, sources: Floats, least: float, row: Floats, out: Any
) -> None:
    for s in range(len(out)):
        kernel_values(tally, rules, points, s, sources, (0, out.shape[1]), FELT, row.ctypes.data)
        for p in range(out.shape[1]):
            out[s, p] = row[p] if row[p] > least else 0.0


@lean_kernel
def _fill_capacity(tally: Any, rules: Rules, points: Floats, out: Floats) -> None:
    for s in range(len(out)):
        invert_capacity(tally, rules, points, s, out)


@lean_kernel
def _apply(tally: Any, growth_map: int, constants: Floats, count: int, work: Floats) -> None:
    """The rows of `work` are the loads, the growth factors and the map's memory."""
    rows = (work[0].ctypes.data, work[1].ctypes.data, work[2].ctypes.data)
    if not call_address(growth_map, (count, constants.ctypes.data, *rows)):
        tally.fault = GROWTH_FAULT


@lean_kernel
def _fill_log_growth(
    tally: Any, growth_map: int, constants: Floats, loads: Floats, work: Floats, out: Floats
) -> None:
    for t in range(len(loads)):
        for s in range(loads.shape[1]):
            work[0, s] = loads[t, s]
        _apply(tally, growth_map, constants, loads.shape[1], work)
        for s in range(loads.shape[1]):
            out[t, s] = log(work[1, s])


@lean_kernel
def _weigh(
    tally: Any,
    growth_map: int,
    constants: Floats,
    sums: Any,
    scales: Floats,
    work: Floats,
    means: Floats,
) -> None:
    steps, loads, growth = sums.shape[1], work[0], work[1]
    for s in range(len(sums)):
        row, low, high = sums[s], scales[s] / (1 + _LOAD_STEP), scales[s] * (1 + _LOAD_STEP)
        above, later = loads[steps:], growth[steps:]
        for t in range(steps):
            loads[t], above[t] = row[t] * low, row[t] * high
        for t in range(2 * steps):
            work[2, t] = 0.0
        _apply(tally, growth_map, constants, 2 * steps, work)
        for t in range(steps):
            h = (growth[t] - later[t]) / ((growth[t] + later[t] + 1e-300) * _LOG_STEP)
            loads[t] = h if (abs(h) > 1e-9) & (row[t] > 1e-25) else 0.0
        for t in range(steps):
            row[t] = loads[t] / (steps * (row[t] + 1e-300))
        total = 0.0
        for t in range(steps):
            total += loads[t]
        means[s] = total / steps
