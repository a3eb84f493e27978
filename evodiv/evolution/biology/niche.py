"""What a phenotype's traits mean: its carrying capacity, and whom it competes with."""

from typing import Any

from evodiv.compiled.jit import inner_kernel
from evodiv.compiled.lanes import padded
from evodiv.compiled.pointers import call_address
from evodiv.compiled.vectormath import exp
from evodiv.evolution.biology.phenotypes import CAPACITY_FAULT, KERNEL_FAULT, Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.model import Floats

FELT, EXERTED = 0, 1  # alpha(x, other) and alpha(other, x)

_NEGLIGIBLE_EXPONENT = -300.0  # smaller values would make subnormal products, which are slow


@inner_kernel
def set_capacity(phenotypes: Phenotypes, rules: Rules, s: int) -> None:
    """Store 1/K(x) of phenotype s."""
    place = phenotypes.inverse_capacity[s:]
    invert_capacity(phenotypes.tally, rules, phenotypes.traits[:, s], place)


@inner_kernel
def invert_capacity(tally: Any, rules: Rules, x: Floats, out: Floats) -> None:
    """out[0] = 1/K(x)."""
    if rules.user_capacity:
        if not call_address(
            rules.user_capacity, (x.ctypes.data, x.strides[0] // 8, out.ctypes.data)
        ):
            tally.fault = CAPACITY_FAULT
        out[0] = 1 / max(out[0] * rules.k0, 1e-200)
        return
    exponent = 0.0
    for k in range(len(x)):
        square = x[k] * x[k] * rules.capacity_scales[k]
        exponent += square * square / 4 if rules.quartic else square / 2
    out[0] = exp(min(exponent, 460.0)) / rules.k0


@inner_kernel
def kernel_values(
    tally: Any, rules: Rules, x: Floats, others: Floats, count: int, direction: int, out: Floats
) -> None:
    """The competition between traits x and the first `count` columns of `others`.

    `out` is written up to padded(count); what lies past `count` is finite and meaningless.
    """
    if rules.user_kernel:
        point = (x.ctypes.data, x.strides[0] // 8)
        words = (*point, others.ctypes.data, others.shape[1], count, direction, out.ctypes.data)
        if not call_address(rules.user_kernel, words):
            tally.fault = KERNEL_FAULT
        return
    slots = padded(count)
    for p in range(slots):
        out[p] = 0.0
    for k in range(len(x)):
        here, scale = x[k], rules.kernel_scales[k]
        for p in range(slots):
            gap = here - others[k, p]
            out[p] -= scale * (gap * gap)
    if rules.asymmetric:
        _add_asymmetry(rules.asymmetry, x, others, slots, direction, out)
    for p in range(slots):
        out[p] = exp(min(out[p], 200.0)) if out[p] > _NEGLIGIBLE_EXPONENT else 0.0


@inner_kernel
def _add_asymmetry(
    b: Floats, x: Floats, others: Floats, slots: int, direction: int, exponent: Floats
) -> None:
    """When y acts on x, the exponent gains -sum_ij b_ij (x_i - y_i) y_j."""
    for i in range(len(x)):
        for j in range(len(x)):
            for p in range(slots):
                actor = others[j, p] if direction == FELT else -x[j]
                exponent[p] -= b[i, j] * (x[i] - others[i, p]) * actor
