"""The plain ways to sum the competition, against which the engine is timed.

Each does the sum alone: no growth, mutation or merging. All are compiled and called from compiled
loops, so none pays for Python.
"""

import ctypes
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.spatial.distance import cdist

from evodiv.compiled import vectormath
from evodiv.compiled.jit import kernel
from evodiv.model import Floats

_SCALE = 2.0  # 1 / (2 sigma_alpha^2) at the default width
_DSYMV = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(
    get_cython_function_address("scipy.linalg.cython_blas", "dsymv")
)


@kernel
def _direct(traits: Floats, density: Floats, out: Floats, repeats: int) -> None:
    """The authors' method: every kernel value, every generation, by the C library's exp."""
    for _ in range(repeats):
        for s in range(len(density)):
            felt = 0.0
            for p in range(len(density)):
                square = 0.0
                for k in range(traits.shape[1]):
                    square += (traits[s, k] - traits[p, k]) ** 2
                felt += math.exp(-_SCALE * square) * density[p]
            out[s] = felt


@kernel
def _direct_by_pairs(traits: Floats, density: Floats, out: Floats, repeats: int) -> None:
    """Still no stored matrix, but each pair once, and with the engine's vectorised exp."""
    columns, alpha = traits.T.copy(), np.empty(len(density))
    for _ in range(repeats):
        out[:] = density
        for s in range(len(density)):
            alpha[:s] = 0.0
            for column in columns:
                here = column[s]
                for p in range(s):
                    alpha[p] -= _SCALE * (here - column[p]) ** 2
            for p in range(s):
                alpha[p] = vectormath.exp(alpha[p])
            felt, own = 0.0, density[s]
            for p in range(s):
                felt += alpha[p] * density[p]
                out[p] += alpha[p] * own
            out[s] += felt


@kernel
def _cached(matrix: Floats, density: Floats, out: Floats, half: int, repeats: int) -> None:
    """BLAS's symmetric product, on the upper or lower half of a stored float64 matrix."""
    letter, sizes = np.array([half], np.uint8), np.array([len(density), 1], np.int32)
    factors = np.array([1.0, 0.0])
    n, one = sizes.ctypes, sizes[1:].ctypes
    a, b = factors.ctypes, factors[1:].ctypes
    for _ in range(repeats):
        _DSYMV(letter.ctypes, n, a, matrix.ctypes, n, density.ctypes, one, b, out.ctypes, one)


def seconds_per_sum(method: str, traits: Floats, density: Floats) -> float:
    """Time "direct", "pairs" or "cached" on a community, after checking its answer."""
    traits, density = np.array(traits, order="C"), np.array(density)
    matrix, out = np.exp(-_SCALE * cdist(traits, traits, "sqeuclidean")), np.empty(len(density))
    if method == "cached":
        seconds = min(_time(_cached, matrix, density, out, ord(half)) for half in "UL")
    else:
        seconds = _time(_direct if method == "direct" else _direct_by_pairs, traits, density, out)
    np.testing.assert_allclose(out, matrix @ density, rtol=1e-10)
    return seconds


def _time(function: Callable[..., None], *arguments: Any) -> float:
    function(*arguments, 1)
    repeats = 1
    while True:
        start = time.perf_counter()
        function(*arguments, repeats)
        seconds = time.perf_counter() - start
        if seconds > 0.03:
            return seconds / repeats
        repeats *= 2
