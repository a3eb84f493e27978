"""What all methods of summation share: the plan, their working space, and how they are reached."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.bundle import Bundle
from evodiv.compiled.jit import address, inner_kernel, lean_kernel
from evodiv.compiled.pointers import call_address
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.model import Floats, Integers, State

Singles = NDArray[np.float32]

MEMORY = 3.0e9  # bytes that a method may take
SUM_PART, ENTER, MOVE = range(3)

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


class Store(Bundle):
    """A method's own arrays. Its kernels take (phenotypes, sums, store, rules) and:

    sum_part  part       An exact method fills `load`, and a fast one its row of `partial`.
    enter     s, stop    Phenotype s is new, or has new traits. Those before `stop` are known.
    move      last, s    The last phenotype has moved into slot s.
    """

    def saved(self, sums: "Sums", count: int) -> State:
        """What a checkpoint needs beside the plan: all that does not follow from the traits."""
        return {}


@dataclass(frozen=True)
class Sums(Bundle):
    plan: Any
    store: Any
    operations: Integers  # the addresses of the store's kernels
    residuals: Floats  # the part of alpha(x, x) that a method misses, if it works that way
    weights: Singles  # density / k0
    partial: Singles  # each part's share of the sum
    workspace: Floats  # a row for each part
    tickets: Integers  # how threads share out the parts
    fast: bool = True
    own: float = 0.0  # alpha(x, x), if a fast sum leaves it out
    scale: float = 1.0  # what stands for alpha = 1 in `partial`


@dataclass(frozen=True)
class Need:
    """What methods bid for."""

    phenotypes: Phenotypes
    rules: Rules
    plan: Any
    old_plan: Any
    forced: bool
    """The user has named the method."""
    count: int
    room: int
    mutants: float
    """How many enter for each sum."""


class Bid(NamedTuple):
    cost: float
    """Rough nanoseconds a generation, with the upkeep for mutants. Only the ratios matter."""
    build: Callable[[], Sums]
    terms: int | None = None
    """For a fast sum, the length of its series, or 0 if it serves kernels of any rank."""


def sums_with(
    store: Store, kernels: Any, phenotypes: Phenotypes, plan: Any, rules: Rules, **constants: Any
) -> Sums:
    """Sums by a method's (sum_part, enter, move), which are compiled now if they never were."""
    room, parts = len(phenotypes.density), plan["parts"]
    residuals = aligned_zeros((room * constants.pop("residuals", False),))
    singles = aligned_zeros((room,), np.float32), aligned_zeros((parts, room), np.float32)
    shared = *singles, aligned_zeros((parts, room)), aligned_zeros((32,), np.int64)
    sums = Sums(plan, store, np.zeros(3, np.int64), residuals, *shared, **constants)
    types = [*map(numba.typeof, (phenotypes, sums, store, rules))]
    for operation, numbers in ((SUM_PART, 1), (ENTER, 2), (MOVE, 2)):
        sums.operations[operation] = address(kernels[operation], *types, *[numba.int64] * numbers)
    return sums


@inner_kernel
def operate(phenotypes: Phenotypes, sums: Sums, rules: Rules, operation: int, numbers: Any) -> None:
    call_address(sums.operations[operation], (phenotypes, sums, sums.store, rules, *numbers))


@lean_kernel
def enter_all(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Fill the arrays of a method in which they follow from the traits alone."""
    for s in range(phenotypes.tally.count):
        operate(phenotypes, sums, rules, ENTER, (s, s + 1))


def parts_for(multiplications: int) -> int:
    """Into how many parts to cut a sum: a power of two, each of some tens of microseconds."""
    return min(1 << max(multiplications // 200_000, 1).bit_length() - 1, 64)


@inner_kernel
def single(value: float) -> float:
    """Tiny entries become 0, so that no product in the sum is subnormal."""
    return value if abs(value) > 1e-12 else 0.0


@inner_kernel
def excess(phenotypes: Phenotypes, sums: Sums, rules: Rules, s: int) -> float:
    """A residual as a multiple of the limit. Errors are divided by K, so a low K tightens it."""
    capacity = 1 / (phenotypes.inverse_capacity[s] * rules.k0)
    return sums.residuals[s] / (sums.plan.limit * max(capacity, sums.plan.least_capacity))
