"""The separable sum, for large communities with few traits.

A Gaussian kernel is a product of one kernel for each trait, and each of those is a short series
of eigenfunctions. So every column of a low-rank factor is a product of a "left" feature, from half
of the traits, and a "right" one. Only the features are stored. They fit in cache where the factor
would not, and a mutant's are quick to find.

Features come largest first. Each block of left ones is paired with as many right ones as matter,
which is its `reach`.
"""

from typing import Any

import numpy as np

from evodiv._jit import inner_kernel
from evodiv._vectormath import exp
from evodiv.evolution.competition.exact import dot
from evodiv.evolution.competition.low_rank import excess, single
from evodiv.evolution.competition.sums import Singles, Sums
from evodiv.evolution.lanes import LANES, load, padded, spread, store, total
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Rules

LEFT, RIGHT = 4, 3  # features handled together: their 12 sums fill the processor's registers
_CHUNK = 640  # phenotypes whose features fit in cache together


@inner_kernel
def sum_part(sums: Sums, count: int, part: int) -> None:
    """One part's blocks, smallest first so as to lose least in rounding."""
    features, out, slots = sums.factor, sums.partial[part], padded(count)
    right, chunk = features[LEFT * len(sums.reach) :], padded(slots // (slots // _CHUNK + 1) + 1)
    for s in range(slots):
        out[s] = 0
    for scattering in (False, True):
        for start in range(0, slots, chunk):
            stop = min(start + chunk, slots)
            for block in range(len(sums.reach) - 1, -1, -1):
                if _owner(block, sums.plan.parts) != part:
                    continue
                left, reach, moments = (
                    features[LEFT * block :],
                    sums.reach[block],
                    sums.moments[block],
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


@inner_kernel
def enter_features(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> None:
    """Find the features and the residual of phenotype s. The plan expires if they do not serve."""
    dimensions, nodes = sums.nodes.shape
    alpha, values, squares = sums.notes[0], sums.notes[1], sums.notes[2]
    orders = len(sums.basis) // dimensions
    for k in range(dimensions):
        here, scale = phenotypes.traits[k, s], rules.kernel_scales[k]
        for g in range(nodes):
            alpha[g] = exp(-scale * min((here - sums.nodes[k, g]) ** 2, 300 / scale))
        for function in range(k * orders, (k + 1) * orders):
            values[function] = dot(sums.basis[function], alpha, nodes)
    values[len(sums.basis)] = 1.0  # what a feature takes from a trait of the other half
    for f in range(len(sums.recipes)):
        feature = 1.0
        for function in sums.recipes[f]:
            feature *= values[function]
        sums.factor[f, s], squares[f] = single(feature), feature * feature

    first_right, residual = LEFT * len(sums.reach), 1.0
    for f in range(first_right + 1, len(sums.recipes)):
        squares[f] += squares[f - 1]
    for f in range(first_right):
        residual -= squares[f] * squares[first_right + sums.reach[f // LEFT] - 1]
    sums.residuals[s] = residual
    if excess(phenotypes, sums, rules, s) > 1:
        sums.plan.expires = 0


@inner_kernel
def move_features(sums: Sums, last: int, s: int) -> None:
    for f in range(len(sums.recipes)):
        sums.factor[f, s] = sums.factor[f, last]
    sums.residuals[s] = sums.residuals[last]
