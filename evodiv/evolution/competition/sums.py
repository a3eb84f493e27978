"""What all methods of summation share: the plan, their working space, and how they are reached."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from evodiv.compiled.bundle import Bundle
from evodiv.compiled.jit import address, inner_kernel
from evodiv.compiled.lanes import LANES, list_masked, padded, store, write
from evodiv.compiled.pointers import call, call_address
from evodiv.evolution.biology.niche import locator
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros
from evodiv.evolution.biology.rules import Rules
from evodiv.model import Floats, Integers, State

Singles = NDArray[np.float32]

MEMORY = 3.0e9  # bytes that a method may take
MOST_PARTS = 16
SLICE = 5e7  # nanoseconds of work between chances to pause
GATHER, COMBINE, SCATTER, FILL, ENTER, MOVE, FIRST_OWN = range(7)

# Kinds of sum. All but the first are in float32, and audited. The last two leave residuals. Parts
# of PAIRS or a FACTOR need everyone's weights. A SERIES lets cold targets' loads be rough.
EXACT, ROWS, PAIRS, FACTOR, SERIES = range(5)

PLAN = np.dtype(
    [
        ("method", np.int64),
        ("parts", np.int64),  # pieces of a sum, which threads may share
        ("rounds", np.int64),  # pieces of each part, between which a run may pause
        ("stored", np.int64),  # slots whose kernel values a matrix keeps
        ("by_pairs", np.int64),  # whether it is read once for both of each pair
        ("far", np.int64),  # whether some points are too far out for float32
        ("built", np.int64),  # the generation at which the method was set up
        ("expires", np.int64),  # and the one at which it is set up afresh
        ("rank", np.int64),
        ("built_rank", np.int64),
        ("max_rank", np.int64),
        ("strictness", np.int64),  # how many times the next three have been halved
        ("reviewed", np.int64),  # the generation at which that was last weighed up
        ("aim", np.float64),  # the tolerance
        ("run_length", np.int64),  # additions in float32 before the sum goes into a float64
        ("omission", np.float64),  # what each tier may leave out of a load
        ("least_capacity", np.float64),  # a phenotype with less is an outlier, summed exactly
        ("next_check", np.int64),
        ("checks", np.int64),
        ("recent_error", np.float64),  # the worst since `reviewed`
        ("worst_error", np.float64),
        ("worst_growth_error", np.float64),
    ]
)

# None of this goes into a checkpoint, as no result depends on it.
PROGRESS = np.dtype(
    [
        ("filled", np.int64),  # slots for which the store has been set up
        ("round", np.int64),
        ("helpers", np.int64),  # threads beside the main one
        ("every_load", np.int64),  # whether loads must be precise even where growth does not mind
    ]
)

TIER = np.dtype(
    [
        ("start", np.int64),  # its stretch of `moments`
        ("stop", np.int64),
        ("scale", np.float64),  # of the ledger and the moments
        ("reach", np.float64),  # the most that a unit of the tier has added to anyone's load
        ("norm", np.float64),  # of the moments of this tier and all later ones
    ]
)

REPORT = np.dtype(  # a part's, which fills a cache line
    {
        "names": ["heaviest", "per_capacity", "densest", "sparsest"],
        "formats": [np.float64] * 4,
        "itemsize": 64,
    }
)


class Store(Bundle):
    """A method's own arrays, for its perform(phenotypes, sums, store, rules, operation, a, b).

    GATHER    Add up what the sources of part a exert, in the present round.
    COMBINE   Join the parts' results, in an expansion.
    SCATTER   Fill `load` in the slots of part a.
    FILL      Set up slots a to b, in a community that is otherwise as the store knows it.
    ENTER     Slots a to b are new, or have new traits.
    MOVE      The last phenotype has moved from slot a into slot b.
    """

    def saved(self, sums: "Sums", count: int) -> State:
        """What a checkpoint needs beside plan and ledger: all that the traits do not give."""
        return {}


@dataclass(frozen=True)
class Sums(Bundle):
    plan: Any
    progress: Any
    store: Any
    kernels: Integers  # the addresses of the store's kernel, `steps.take_steps` and `niche.locate`
    weights: Singles  # density x strength / k0
    felt: Singles  # an expansion's sum for each target
    allowances: Singles  # and the error that it can bear
    residuals: Floats  # by point: the part of alpha(x, x) that an expansion misses
    tiers: Any
    sizes: Singles  # by (tier, point): the norm of its terms from that tier on
    ledger: Singles  # by (tier, slot): the weight that the moments stand for
    moments: Floats
    rounded: Singles  # the moments as the targets read them
    fresh: Floats  # by part: what it adds to the moments
    noise: Floats  # by (part, tier): the sum of the squares of what was rounded into the moments
    items: NDArray[np.int32]  # by part: a list of slots
    masks: NDArray[np.uint16]  # by part: the same as bits
    amounts: Singles  # by slot: what a listed source adds
    reports: Any
    tickets: Integers  # how threads share out the parts
    fill_cost: float  # nanoseconds for each slot
    kind: int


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
    """Rough nanoseconds a generation, with the upkeep for mutants."""
    build: Callable[[], Sums]
    terms: int = 0
    """The length of its series, if it has one."""


def sums_with(
    store: Store,
    perform: Any,
    phenotypes: Phenotypes,
    plan: Any,
    rules: Rules,
    bounds: Sequence[int],
    fill_cost: float,
    kind: int,
) -> Sums:
    """Sums by a method's kernel, which is compiled now if it never was.

    The tiers' stretches of the moments lie between the `bounds`.
    """
    room, points, parts = len(phenotypes.density), phenotypes.points.shape[1], int(plan["parts"])
    tiers = np.zeros(len(bounds) - 1, TIER)
    tiers["start"], tiers["stop"], tiers["scale"] = bounds[:-1], bounds[1:], 1
    sums = Sums(
        plan,
        np.zeros(1, PROGRESS)[0],
        store,
        kernels=np.zeros(3, np.int64),
        weights=aligned_zeros((room,), np.float32),
        felt=aligned_zeros((room,), np.float32),
        allowances=aligned_zeros((room,), np.float32),
        residuals=aligned_zeros((points,)),
        tiers=tiers,
        sizes=aligned_zeros((len(tiers), points), np.float32),
        ledger=aligned_zeros((len(tiers), room), np.float32),
        moments=aligned_zeros((bounds[-1],)),
        rounded=aligned_zeros((bounds[-1],), np.float32),
        fresh=aligned_zeros((parts, bounds[-1])),
        noise=aligned_zeros((parts, LANES)),
        items=aligned_zeros((parts, room + 2 * LANES), np.int32),
        masks=aligned_zeros((parts, room // LANES + 3 * LANES), np.uint16),
        amounts=aligned_zeros((room,), np.float32),
        reports=aligned_zeros((parts,), REPORT),
        tickets=aligned_zeros((8 * (parts + 2),), np.int64),
        fill_cost=float(fill_cost),
        kind=kind,
    )
    types = map(numba.typeof, (phenotypes, sums, store, rules, 0, 0, 0))
    sums.kernels[0], sums.kernels[2] = address(perform, *types), locator(phenotypes, rules)
    return sums


@inner_kernel
def operate(
    phenotypes: Phenotypes, sums: Sums, rules: Rules, operation: int, a: int, b: int
) -> None:
    call_address(sums.kernels[0], (phenotypes, sums, sums.store, rules, operation, a, b))


def order(phenotypes: Phenotypes, sums: Sums, rules: Rules, operation: int, a: int, b: int) -> None:
    """`operate`, for Python."""
    call(sums.kernels[0], phenotypes, sums, sums.store, rules, operation, a, b)


def cut_up(plan: Any, cost: float, most: int = MOST_PARTS) -> None:
    """Choose the parts and rounds for a sum of so many nanoseconds. More parts must be longer."""
    plan["parts"] = min(1 << int(math.log(max(cost / 4000, 1), 4)), most)
    plan["rounds"] = 1 + cost // (4 * SLICE)


@inner_kernel
def slots_of(phenotypes: Phenotypes, sums: Sums, part: int) -> tuple[int, int]:
    slots, parts = padded(phenotypes.tally.count), sums.plan.parts
    if parts == 1:
        return 0, slots
    return padded(slots * part // parts), padded(slots * (part + 1) // parts)


@inner_kernel
def mark(sums: Sums, part: int, span: Any, s: int, mask: int) -> None:
    """Choose some of the lanes from slot s for the next list."""
    write(sums.masks, part * sums.masks.shape[1] + ((s - span[0]) >> 4), mask)


@inner_kernel
def list_marked(sums: Sums, part: int, span: Any, end: int) -> int:
    """Append to the `items`, and return their new end. The last slot, which is empty, follows."""
    end = list_masked(sums.masks, part * sums.masks.shape[1], span, sums.items, end)
    store(sums.items, end, len(sums.weights) - 1)
    return end
