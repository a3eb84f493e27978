"""exp, log and a power without branches or library calls, so that loops over them vectorise.

libm's versions handle one value at a time, and would cost more than the competition sum.
All are good to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from evodiv.compiled.jit import inlined

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST = 2.2250738585072014e-308
_EXP = tuple(1 / math.factorial(k) for k in range(13))
_ATANH = tuple(2 / k for k in range(3, 21, 2))
_SINGLE_SQRT_HALF_BITS = 0x3F3504F3
_SINGLE_ROUNDER = np.float32(1.5 * 2.0**23)


def fitted(function: Any, degree: int, *interval: float) -> tuple[Any, ...]:
    """A polynomial's coefficients in float32, which is too coarse to differ between machines."""
    fit = np.polynomial.Chebyshev.interpolate(function, degree, interval)
    return tuple(map(np.float32, fit.convert(kind=np.polynomial.Polynomial).coef))


_SINGLE_LOG2 = fitted(lambda r: np.log2(1 + r) / r, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1)
_SINGLE_EXP2 = fitted(np.exp2, 5, -0.5, 0.5)


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), generate


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    return _reinterpretation(types.float64, types.int64)


@intrinsic
def float_from(typing_context: Any, bits: Any) -> Any:
    return _reinterpretation(types.int64, types.float64)


@inlined
def exp(x: float) -> float:
    """e**x, with x clamped to +-700 against overflow and subnormals. NaN stays NaN."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    # The Taylor series in pairs (Estrin's scheme), whose parts the processor can overlap.
    c, r2 = _EXP, r * r
    r4 = r2 * r2
    low = (c[1] + c[2] * r) + (c[3] + c[4] * r) * r2
    middle = (c[5] + c[6] * r) + (c[7] + c[8] * r) * r2
    high = (c[9] + c[10] * r) + (c[11] + c[12] * r) * r2
    series = 1.0 + r * (low + r4 * (middle + r4 * high))
    return series * float_from((bits_of(shifted) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """ln x for finite x. Zero and negative values count as the smallest normal number."""
    x = _SMALLEST if x < _SMALLEST else x
    # x = m 2**k with m between sqrt(1/2) and sqrt(2); then ln m = 2 atanh((m - 1)/(m + 1)).
    biased = (bits_of(x) - _SQRT_HALF_BITS + (1023 << 52)) & (0x7FF << 52)
    m = float_from(bits_of(x) - biased + (1023 << 52))
    k = float_from(_ROUNDER_BITS + (biased >> 52)) - (_ROUNDER + 1023)
    s = (m - 1.0) / (m + 1.0)
    c, z = _ATANH, s * s
    z2 = z * z
    z4 = z2 * z2
    low = (c[0] + c[1] * z) + (c[2] + c[3] * z) * z2
    high = (c[4] + c[5] * z) + (c[6] + c[7] * z) * z2
    return k * math.log(2) + s * (2.0 + z * (low + z4 * (high + z4 * c[8])))


@inlined
def single_power(x: float, exponent: float) -> float:
    """x**exponent for x >= 0, much as by `log` and `exp`, but in float32 and a third of the time.

    x is clamped to about 1e-38..1e38. The result has the range of a float64, up to 2**1000.
    """
    bits = np.int32(np.float32(x).view(np.int32) - _SINGLE_SQRT_HALF_BITS)
    r = np.int32((bits & 0x7FFFFF) + _SINGLE_SQRT_HALF_BITS).view(np.float32) - np.float32(1)
    c, r2 = _SINGLE_LOG2, r * r
    high = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    series = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2 + r2 * r2 * high
    t, limit = (
        np.float32(exponent) * (np.float32(np.int32(bits >> 23)) + r * series),
        np.float32(1e3),
    )

    t = t if t < limit else limit
    t = t if t > -limit else -limit
    shifted = np.float32(t + _SINGLE_ROUNDER)
    r = t - (shifted - _SINGLE_ROUNDER)
    e, r2 = _SINGLE_EXP2, r * r
    series = (e[0] + e[1] * r) + r2 * ((e[2] + e[3] * r) + r2 * (e[4] + e[5] * r))
    return float(series) * float_from((shifted.view(np.int32) + 1023) << 52)
