"""What a phenotype's traits mean: its carrying capacity, and whom it competes with."""

import math
from dataclasses import replace
from typing import Any

import numba

from evodiv.compiled.jit import address, addressed, inlined, inner_kernel, minor_kernel
from evodiv.compiled.lanes import LANES, apply_to_each, doubles, load, padded, store
from evodiv.compiled.pointers import call_address
from evodiv.compiled.vectormath import exp
from evodiv.evolution.biology.phenotypes import (
    BETWEEN_POINTS,
    CAPACITY_FAULT,
    FELT,
    KERNEL_FAULT,
    Phenotypes,
    source_side,
)
from evodiv.evolution.biology.rules import Rules
from evodiv.model import Floats

_NEGLIGIBLE_EXPONENT = -300.0  # smaller values would make subnormal products, which are slow


@minor_kernel
def invert_capacity(tally: Any, rules: Rules, traits: Floats, s: int, out: Floats) -> None:
    """out[s] = 1/K(x), for the traits in column s."""
    if rules.user_capacity:
        words = (traits.ctypes.data + 8 * s, traits.shape[1], out.ctypes.data + 8 * s)
        if not call_address(rules.user_capacity, (*words, rules.clock.ctypes.data)):
            tally.fault = CAPACITY_FAULT
        out[s] = 1 / max(out[s] * rules.k0, 1e-200)
        return
    exponent = 0.0
    for k in range(len(traits)):
        off = traits[k, s] - rules.velocity[k] * rules.clock[0]
        square = off * off * rules.capacity_scales[k]
        exponent += square * square / 4 if rules.quartic else square / 2
    out[s] = exp(min(exponent, 460.0)) / rules.k0


@minor_kernel
def pass_time(phenotypes: Phenotypes, rules: Rules, substep: int) -> None:
    """Set the clock to this substep, and the capacities to the clock."""
    tally = phenotypes.tally
    rules.clock[0] = rules.time_offset + (tally.generation * rules.substeps + substep) * rules.tick
    for s in range(tally.count):
        invert_capacity(tally, rules, phenotypes.traits, s, phenotypes.inverse_capacity)
        phenotypes.per_capacity[s] = min(phenotypes.inverse_capacity[s] * rules.k0, 1e30)


def locator(phenotypes: Phenotypes, rules: Rules) -> int:
    """The address of `locate`."""
    return address(locate, *map(numba.typeof, (phenotypes, rules, 0, 0, 0)))


@addressed
def locate(phenotypes: Phenotypes, rules: Rules, first: int, stop: int, moved: int) -> None:
    """Find the points and strengths of these slots, and their capacities if they have `moved`.

    The built-in kernel is exp(-|u - v|^2) x strength, for a target's point u and a source's v.
    Completing the square turns asymmetry into a shift of the source y by -sigma^2 b y, and a
    strength of exp(|sigma b y|^2 / 2). Under a user's kernel the points are the traits.
    """
    traits, points, side = phenotypes.traits, phenotypes.points, source_side(phenotypes)
    for s in range(first, stop):
        if moved:
            invert_capacity(phenotypes.tally, rules, traits, s, phenotypes.inverse_capacity)
        phenotypes.per_capacity[s] = min(phenotypes.inverse_capacity[s] * rules.k0, 1e30)
        exponent = 0.0
        for i in range(len(traits)):
            unit, shift = 1.0 if rules.user_kernel else math.sqrt(rules.kernel_scales[i]), 0.0
            for j in range(len(traits) if side else 0):
                shift += rules.asymmetry[i, j] * traits[j, s] / (2 * unit)
            points[i, s] = unit * traits[i, s]
            points[i, side + s] = points[i, s] - shift
            exponent += shift * shift
        phenotypes.strength[s] = exp(min(exponent, 200.0))


@inner_kernel
def kernel_values(
    tally: Any, rules: Rules, x: Floats, s: int, others: Floats, span: Any, way: int, out: Any
) -> None:
    """The competition between column s of `x` and the columns in `span` = (first, count).

    It writes padded(count) values from the address `out`. Those past `count` mean nothing.
    """
    point = (x.ctypes.data + 8 * s, x.shape[1])
    words = (*point, others.ctypes.data + 8 * span[0], others.shape[1], span[1], way, out)
    if not rules.user_kernel:
        call_address(rules.gaussian, (rules, *words))
    elif not call_address(rules.user_kernel, (*words, rules.clock.ctypes.data)):
        tally.fault = KERNEL_FAULT


def with_gaussian(rules: Rules) -> Rules:
    """The rules with the address of the built-in kernel's loop."""
    word, array = numba.int64, numba.types.CPointer(numba.float64)
    loop = address(_gaussian, numba.typeof(rules), array, word, array, word, word, word, array)
    return replace(rules, gaussian=loop)


@addressed
def _gaussian(
    rules: Rules, x: Any, step: int, others: Any, stride: int, count: int, way: int, out: Any
) -> None:
    """The built-in kernel. When y acts on x, asymmetry adds -sum_ij b_ij (x_i - y_i) y_j."""
    dimensions, plain = len(rules.kernel_scales), way == BETWEEN_POINTS
    for p in range(0, count, LANES):
        exponent = doubles(0)
        for i in range(dimensions):
            gap = x[i * step] - load(others, i * stride + p)
            exponent += gap * gap * (-1.0 if plain else -rules.kernel_scales[i])
            for j in range(dimensions if rules.asymmetric and not plain else 0):
                actor = load(others, j * stride + p) if way == FELT else doubles(-x[j * step])
                exponent += gap * actor * -rules.asymmetry[i, j]
        store(out, p, exponent)
    apply_to_each(_bounded_exp, out, padded(count), (), out)


@inlined
def _bounded_exp(exponent: float) -> float:
    return exp(min(exponent, 200.0)) if exponent > _NEGLIGIBLE_EXPONENT else 0.0
