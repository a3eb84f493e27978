"""The separable sum, for large communities with few traits.

A Gaussian kernel is a product of one kernel for each trait, and each of those is a short series
of eigenfunctions. So every column of a low-rank factor is a product of a "left" feature, from half
of the traits, and a "right" one. Only the features are stored. They fit in cache where the factor
would not, and a mutant's are quick to find.

Features come largest first. Each block of left ones is paired with as many right ones as matter,
which is its `reach`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evodiv.compiled.jit import addressed, inner_kernel
from evodiv.compiled.lanes import LANES, dot, load, padded, spread, store, total
from evodiv.compiled.vectormath import exp
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.series import LEFT, RIGHT, choose_series
from evodiv.evolution.competition.sums import (
    Bid,
    Need,
    Singles,
    Store,
    Sums,
    enter_all,
    excess,
    parts_for,
    single,
    sums_with,
)
from evodiv.model import Floats, Integers, State

_CHUNK = 640  # phenotypes whose features fit in cache together
_TERMS = ("nodes", "basis", "recipes", "reach")


@dataclass(frozen=True)
class Series(Store):
    nodes: Floats  # points along each trait
    basis: Floats  # each eigenfunction, as weights on the kernel values at the nodes
    recipes: Integers  # the eigenfunctions whose product is each feature
    reach: Integers
    features: Singles
    moments: Singles  # the weights summed against each pair of features
    notes: Floats  # working space

    def saved(self, sums: Sums, count: int) -> State:
        return {f"series_{name}": getattr(self, name) for name in _TERMS}


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    phenotypes, plan, rules, count = need.phenotypes, need.plan, need.rules, need.count
    if (
        rules.user_kernel
        or rules.asymmetric
        or ((count <= 1000 or rules.points) and not need.forced)
    ):
        return None
    capacities = 1 / (phenotypes.inverse_capacity[:count] * rules.k0)
    limits = plan["limit"] * np.maximum(capacities, plan["least_capacity"])
    if not (chosen := choose_series(phenotypes.traits[:, :count], limits, rules)):
        return None
    terms = int(LEFT * chosen["reach"].sum())

    def build() -> Sums:
        plan["rank"], plan["parts"] = terms, min(parts_for(terms * count // 2), 4)
        return restore(phenotypes, plan, rules, {f"series_{name}": chosen[name] for name in _TERMS})

    return Bid(0.06 * terms * count + 4 * count + need.mutants * 5000, build, terms)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    nodes, basis, recipes, reach = (np.array(state[f"series_{name}"], order="C") for name in _TERMS)
    features = aligned_zeros((len(recipes), len(phenotypes.density)), np.float32)
    moments = aligned_zeros((len(reach), LEFT * reach[0] + 16), np.float32)
    notes = aligned_zeros((3, max(len(recipes), *basis.shape) + 2))
    series = Series(nodes, basis, recipes, reach, features, moments, notes)
    sums = sums_with(series, (sum_part, enter, move), phenotypes, plan, rules, residuals=True)
    enter_all(phenotypes, sums, rules)
    return sums


@addressed
def sum_part(phenotypes: Phenotypes, sums: Sums, series: Series, rules: Rules, part: int) -> None:
    """One part's blocks, smallest first so as to lose least in rounding."""
    features, out, slots = series.features, sums.partial[part], padded(phenotypes.tally.count)
    right, chunk = features[LEFT * len(series.reach) :], padded(slots // (slots // _CHUNK + 1) + 1)
    for s in range(slots):
        out[s] = 0
    for scattering in (False, True):
        for start in range(0, slots, chunk):
            stop = min(start + chunk, slots)
            for block in range(len(series.reach) - 1, -1, -1):
                if _owner(block, sums.plan.parts) != part:
                    continue
                left, reach, moments = (
                    features[LEFT * block :],
                    series.reach[block],
                    series.moments[block],
                )
                if scattering:
                    _scatter(left, right, reach, moments, start, stop, out)
                    continue
                for j in range(0, reach, RIGHT):
                    _gather(left, right[j:], sums.weights, start, stop, moments[LEFT * j :])


@inner_kernel
def _owner(block: int, parts: int) -> int:
    """Dealing the blocks out back and forth evens the parts' work."""
    turn = block % (2 * parts)
    return min(turn, 2 * parts - 1 - turn)


@inner_kernel
def _gather(
    left: Singles, right: Singles, weights: Singles, start: int, stop: int, moments: Singles
) -> None:
    """moments[j, i] = sum_s weights[s] right[j, s] left[i, s], chunk by chunk."""
    room, zero = left.shape[1], spread(np.float32(0))
    a = b = c = d = (zero, zero, zero)
    for s in range(start, stop, LANES):
        w = load(weights, s)
        x = w * load(right, s), w * load(right, s + room), w * load(right, s + 2 * room)
        a, b = _add_three(a, load(left, s), x), _add_three(b, load(left, s + room), x)
        c = _add_three(c, load(left, s + 2 * room), x)
        d = _add_three(d, load(left, s + 3 * room), x)
    for i in range(0 if start else LEFT * RIGHT):
        moments[i] = 0
    for j in range(RIGHT):
        moments[LEFT * j] += total(a[j])
        moments[LEFT * j + 1] += total(b[j])
        moments[LEFT * j + 2] += total(c[j])
        moments[LEFT * j + 3] += total(d[j])


@inner_kernel
def _scatter(
    left: Singles, right: Singles, reach: int, moments: Singles, start: int, stop: int, out: Singles
) -> None:
    """out[s] += sum_ij left[i, s] right[j, s] moments[j, i]."""
    room, zero = left.shape[1], spread(np.float32(0))
    for s in range(start, stop, 2 * LANES):
        a = b = c = d = (zero, zero)
        for j in range(reach - 1, -1, -1):
            x, at = (load(right, j * room + s), load(right, j * room + s + LANES)), LEFT * j
            a, b = _add_two(a, moments, at, x), _add_two(b, moments, at + 1, x)
            c, d = _add_two(c, moments, at + 2, x), _add_two(d, moments, at + 3, x)
        for half in range(2):
            at = s + half * LANES
            lanes = d[half] * load(left, at + 3 * room) + c[half] * load(left, at + 2 * room)
            lanes = lanes + b[half] * load(left, at + room) + a[half] * load(left, at)
            store(out, at, load(out, at) + lanes)


@inner_kernel
def _add_three(sums: Any, scale: Any, x: Any) -> Any:
    return sums[0] + scale * x[0], sums[1] + scale * x[1], sums[2] + scale * x[2]


@inner_kernel
def _add_two(sums: Any, moments: Singles, at: int, x: Any) -> Any:
    scale = spread(moments[np.uint64(at)])  # unsigned, to spare the test for a negative index
    return sums[0] + scale * x[0], sums[1] + scale * x[1]


@addressed
def enter(
    phenotypes: Phenotypes, sums: Sums, series: Series, rules: Rules, s: int, stop: int
) -> None:
    """Find the features and the residual of phenotype s. The plan expires if they do not serve."""
    dimensions, nodes = series.nodes.shape
    alpha, values, squares = series.notes[0], series.notes[1], series.notes[2]
    orders = len(series.basis) // dimensions
    for k in range(dimensions):
        here, scale = phenotypes.traits[k, s], rules.kernel_scales[k]
        for g in range(nodes):
            alpha[g] = exp(-scale * min((here - series.nodes[k, g]) ** 2, 300 / scale))
        for function in range(k * orders, (k + 1) * orders):
            values[function] = dot(series.basis[function], alpha, nodes)
    values[len(series.basis)] = 1.0  # what a feature takes from a trait of the other half
    for f in range(len(series.recipes)):
        feature = 1.0
        for function in series.recipes[f]:
            feature *= values[function]
        series.features[f, s], squares[f] = single(feature), feature * feature

    first_right, residual = LEFT * len(series.reach), 1.0
    for f in range(first_right + 1, len(series.recipes)):
        squares[f] += squares[f - 1]
    for f in range(first_right):
        residual -= squares[f] * squares[first_right + series.reach[f // LEFT] - 1]
    sums.residuals[s] = residual
    if excess(phenotypes, sums, rules, s) > 1:
        sums.plan.expires = 0


@addressed
def move(
    phenotypes: Phenotypes, sums: Sums, series: Series, rules: Rules, last: int, s: int
) -> None:
    for f in range(len(series.recipes)):
        series.features[f, s] = series.features[f, last]
    sums.residuals[s] = sums.residuals[last]
