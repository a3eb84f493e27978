"""Two independent ways to solve a steady state's program, and the finish that both share.

Each yields candidates (abundances, resources), which the caller verifies.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from evodiv.continuous.models.consumer_resource.program import Program
from evodiv.model import Floats

Candidates = Iterator[tuple[Floats, Floats]]


def interior_point(program: Program) -> Candidates:
    """Mehrotra's predictor-corrector method, which factors one M x M matrix per iteration.

    Where the abundances are not unique it ends amid the solutions, so that every species that can
    coexist is present.
    """
    rows, products, species = program.rows, program.products, len(program.maintenance)
    vanishing = products == 0
    levels, slack, multipliers = _scaled_start(program)
    first_gap = (slack @ (multipliers * vanishing)) / vanishing.sum()
    for _ in range(80):
        excess = rows @ levels + slack - program.limits
        gradient = program.curvature * levels + program.cost + multipliers @ rows
        weights = multipliers / slack
        diagonal = program.curvature + (weights[species:] if len(rows) > species else 0.0)
        factor = _cholesky(program.preferences, weights[:species], diagonal)
        if factor is None:
            return

        # The predictor aims at the optimum. How far it gets decides how much the corrector centres.
        gap = (slack @ (multipliers * vanishing)) / vanishing.sum()
        aim = products
        for predicting in (True, False):
            wanted = aim / slack - multipliers
            d_levels = lapack.dpotrs(factor, -gradient - (wanted + weights * excess) @ rows)[0]
            d_slack = -excess - rows @ d_levels
            d_multipliers = wanted - weights * d_slack
            slack_change, multiplier_change = d_slack / slack, d_multipliers / multipliers
            steepest = -min(slack_change.min(), multiplier_change.min())
            step = min(1.0, 0.99 / max(steepest, 1e-9))
            if predicting:
                left = (slack + step * d_slack) @ ((multipliers + step * d_multipliers) * vanishing)
                centre = gap * min(left / vanishing.sum() / gap, 1.0) ** 3
                aim = products + centre - step * d_slack * d_multipliers
        levels = levels + step * d_levels
        slack = slack + step * d_slack
        multipliers = multipliers + step * d_multipliers
        if not gap > 1e-40 * first_gap:
            return
        if gap < 1e-5 * first_gap and step > 0.7:
            # A binding row's slack is vanishing faster than its multiplier, whatever the units.
            binding = vanishing & (slack_change < multiplier_change)
            yield from _finish(program, levels, multipliers, binding)


def _scaled_start(program: Program) -> tuple[Floats, Floats, Floats]:
    """Levels at which a typical species earns half its keep, and abundances that eat the supply."""
    sizes = np.abs(program.preferences)
    appetite = sizes.sum(axis=1)
    keep = np.abs(program.maintenance).mean() or 1.0
    uptake = np.abs(program.preferences.sum(axis=1)).mean() or appetite.mean() or 1.0
    level = keep / uptake / 2
    levels = np.full(len(program.supply), level)
    pressure = program.inflow / level + np.abs(program.cost) + program.curvature * level
    pressure = np.maximum(pressure, pressure.mean() / 10 or 1.0)
    slack = np.maximum(program.maintenance - program.preferences @ levels, keep / 2)
    abundances = level * pressure.mean() / slack
    return levels, program.per_row(slack, levels), program.per_row(abundances, pressure)


def _cholesky(rows: Floats, weights: Floats, diagonal: Floats | float) -> Floats | None:
    """The factor of rows' diag(weights) rows + diag(diagonal); None if rounding has spoilt it."""
    size = rows.shape[1]
    if len(rows):
        matrix = blas.dsyrk(1.0, (rows * np.sqrt(weights)[:, None]).T)
    else:
        matrix = np.zeros((size, size), order="F")
    matrix.T.flat[:: size + 1] += diagonal
    factor, failed = lapack.dpotrf(matrix, overwrite_a=True, clean=False)
    return None if failed else factor


def sequential_least_squares(program: Program) -> Candidates:
    """Newton's method, each step a least-distance problem solved by non-negative least squares.

    The least-distance form is that of Lawson & Hanson, Solving Least Squares Problems, chapter 23.
    """
    rows, inflow = program.rows, program.inflow
    levels, _, multipliers = _scaled_start(program)
    # Resources without inflow have no curvature of their own: a proximal term lends them some.
    proximal = 1e-3 * multipliers[-len(levels) :] / levels if not program.curvature else 0.0
    for _ in range(200):
        gradient, curvature = _derivatives(program, levels)
        stretch = 1 / np.sqrt(np.where(curvature > 0, curvature, proximal))
        centre = levels - gradient * stretch**2
        # No step may take a supplied resource below a tenth of its level.
        room = program.limits - program.per_row(0 * program.maintenance, levels * (inflow > 0) / 10)
        lengths = np.linalg.norm(rows * stretch, axis=1)
        lengths[lengths == 0] = 1.0
        distances = (rows @ centre - room) / lengths
        unit = max(distances.max(), 0.0) or 1.0
        system = np.vstack([-(rows * stretch).T / lengths, distances / unit])
        try:
            solution, residual = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(rows))
        except (RuntimeError, ValueError):
            return
        if residual < 1e-9:  # no room: lower the supplied resources' floor and try again
            levels = levels / 10
            continue
        multipliers = unit * solution / residual**2 / lengths
        change = centre - stretch**2 * (multipliers @ rows) - levels
        levels = levels + change
        if (np.abs(change) <= 1e-4 * np.abs(levels))[inflow > 0].all():
            binding = (multipliers > 0) & (program.products == 0)
            yield from _finish(program, levels, multipliers, binding)
            if program.curvature:
                return


def _derivatives(program: Program, levels: Floats) -> tuple[Floats, Floats]:
    """The objective's gradient, and the diagonal that is its Hessian."""
    supplied = np.where(program.inflow > 0, levels, 1.0)
    income = program.inflow / supplied
    return program.curvature * levels + program.cost - income, program.curvature + income / supplied


def _finish(
    program: Program, levels: Floats, multipliers: Floats, binding: NDArray[np.bool_]
) -> Candidates:
    """Solve the binding rows as equations, for exact zeros; then correct the guess of which bind.

    The equations are slightly regularised and solved repeatedly, which copes with more binding
    rows than resources.
    """
    species = len(program.maintenance)
    for _ in range(3):
        rows, limits, found = program.rows[binding], program.limits[binding], multipliers[binding]
        curvature = _derivatives(program, levels)[1]
        curvature[curvature == 0] = 1e-4 * curvature.mean() or 1.0
        weights = 1e9 / (rows**2 @ (1 / curvature) + 1e-200)
        factor = _cholesky(rows, weights, curvature)
        if factor is None:
            return
        for _ in range(12):
            excess = rows @ levels - limits
            gradient = _derivatives(program, levels)[0] + (found + weights * excess) @ rows
            change = lapack.dpotrs(factor, -gradient)[0]
            levels = levels + change
            found = found + weights * (excess + rows @ change)
            if np.abs(change).max() <= 1e-13 * np.abs(levels).max():
                break
        multipliers = np.zeros(len(binding))
        multipliers[binding] = found
        resources = levels.copy()
        if len(binding) > species:
            resources[binding[species:]] = 0.0
            resources = np.maximum(resources, 0.0)
        yield np.maximum(multipliers[:species], 0.0), resources
        violated = (program.rows @ levels > program.limits) & (program.products == 0)
        corrected = np.where(binding, multipliers > 0, violated)
        if not 0 < (corrected != binding).sum() <= 4:
            return
        binding = corrected
