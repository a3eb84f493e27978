"""What the methods of summation keep between generations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evodiv.evolution.bundle import Bundle
from evodiv.evolution.phenotypes import Integers, aligned_zeros
from evodiv.evolution.rules import Floats

Singles = NDArray[np.float32]

DIRECT, MATRIX, LOW_RANK, COMPACT, SEPARABLE = range(5)
METHOD_NAMES = ("exact", "exact", "low-rank", "compact", "separable")

PLAN = np.dtype(
    [
        ("method", np.int64),
        ("parts", np.int64),  # pieces of a fast sum, which threads may share
        ("built", np.int64),  # the generation at which the method was set up
        ("expires", np.int64),  # and the one at which it is set up afresh
        ("rank", np.int64),
        ("built_rank", np.int64),
        ("max_rank", np.int64),
        ("strictness", np.int64),  # how many times the limit below has been halved
        ("reviewed", np.int64),  # the generation at which that was last weighed up
        ("limit", np.float64),  # low rank: largest residual. Compact: largest rough density
        ("least_capacity", np.float64),  # a phenotype with less is an outlier, summed exactly
        ("next_check", np.int64),
        ("checks", np.int64),
        ("recent_error", np.float64),  # the worst since `reviewed`
        ("worst_error", np.float64),
    ]
)


@dataclass(frozen=True)
class Sums(Bundle):
    """The arrays of methods that are not in use are empty."""

    plan: Any
    matrix: Floats  # exact: alpha by (source, target)

    factor: Singles  # low rank: F in tiles, as the sum reads it
    rows: Floats  # F by (slot, rank), in full precision, to extend it
    pivots: Floats  # traits of the pivots, by (trait, rank)
    triangle: Floats  # the pivots' rows of F, transposed
    residuals: Floats  # alpha(x, x) less what F accounts for

    # The separable sum keeps its features in `factor`, and has `residuals` too.
    nodes: Floats  # points along each trait
    basis: Floats  # each eigenfunction, as weights on the kernel values at the nodes
    recipes: Integers  # the eigenfunctions whose product is each feature
    reach: Integers
    moments: Singles  # the weights summed against each pair of features
    notes: Floats  # working space

    roots: NDArray[np.uint16]  # compact: sqrt(alpha) for each pair, in tiles
    remainders: NDArray[np.int8]  # what rounding the roots lost, by (source, target)

    weights: Singles  # density / k0
    partial: Singles  # each part's share of the sum
    workspace: Floats  # a row for each part
    tickets: Integers  # how threads share out the parts


_EMPTY = {
    "matrix": ((0, 0), np.float64),
    "factor": ((0, 0), np.float32),
    "rows": ((0, 0), np.float64),
    "pivots": ((0, 0), np.float64),
    "triangle": ((0, 0), np.float64),
    "residuals": ((0,), np.float64),
    "nodes": ((0, 0), np.float64),
    "basis": ((0, 0), np.float64),
    "recipes": ((0, 0), np.int64),
    "reach": ((0,), np.int64),
    "moments": ((0, 0), np.float32),
    "notes": ((0, 0), np.float64),
    "roots": ((0,), np.uint16),
    "remainders": ((0, 0), np.int8),
}


def allocate(plan: Any, room: int, **shapes: tuple[int, ...]) -> Sums:
    """Zeroed sums, in which the arrays named have the shapes given."""
    arrays = {
        name: aligned_zeros(shapes.get(name, shape), dtype)
        for name, (shape, dtype) in _EMPTY.items()
    }
    return Sums(
        plan=plan,
        weights=aligned_zeros((room,), np.float32),
        partial=aligned_zeros((plan["parts"], room), np.float32),
        workspace=aligned_zeros((plan["parts"], room)),
        tickets=aligned_zeros((32,), np.int64),
        **arrays,
    )


def parts_for(multiplications: int) -> int:
    """Into how many parts to cut a sum: a power of two, each of some tens of microseconds."""
    return min(1 << max(multiplications // 200_000, 1).bit_length() - 1, 64)
