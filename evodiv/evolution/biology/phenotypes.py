"""The arrays that hold the living phenotypes, with room for more."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from evodiv.compiled.bundle import Bundle
from evodiv.compiled.jit import inner_kernel, minor_kernel
from evodiv.model import Floats, Integers

NO_FAULT, GROWTH_FAULT, KERNEL_FAULT, CAPACITY_FAULT = range(4)
FELT, EXERTED, BETWEEN_POINTS = range(3)  # alpha(x, other), alpha(other, x); see `niche.locate`

TALLY = np.dtype(
    [
        ("generation", np.int64),
        ("count", np.int64),  # living phenotypes
        ("next_id", np.int64),
        ("births", np.int64),  # rows of the birth log in use
        ("headroom", np.int64),  # free slots that the next generation may need
        ("fault", np.int64),  # which of the user's functions gave an impossible value
        ("crushing", np.float64),  # the share of recent mutants that were too dense for their place
        ("worst_crushing", np.float64),
    ]
)

# What describes a phenotype. The other arrays are working space.
RECORDED = ("traits", "density", "inverse_capacity", "crash_left", "ids", "ancestors")


@dataclass(frozen=True)
class Phenotypes(Bundle):
    """The first `tally.count` slots are alive. The others have density 0."""

    tally: Any
    traits: Floats  # (trait, slot), so that loops over phenotypes vectorise
    density: Floats
    inverse_capacity: Floats  # 1 / K(x)
    crash_left: Floats  # what a growth map remembers: how far ln N has still to fall
    ids: Integers
    ancestors: Integers  # the id of each one's ancestor in the last snapshot
    points: Floats  # (trait, side x slot): the traits as `niche.locate` puts them
    strength: Floats  # what a phenotype's density counts for, as a source at its point
    per_capacity: NDArray[np.float32]  # k0 / K, roughly
    load: Floats
    growth: Floats
    scratch: Floats
    chains: Integers  # with the next, working space for merging
    origin: Floats
    birth_log: Integers  # (parent's id, generation) of the latest mutants


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def room_for(count: int) -> int:
    """Slots for `count` phenotypes and some growth.

    An odd number of cache lines keeps the rows of a matrix out of each other's cache sets.
    """
    return 16 * ((count + min(count // 4, 2000) + 48) // 16 | 1)


def with_room(tally: Any, living: dict[str, NDArray[Any]], room: int, sides: int) -> Phenotypes:
    """Arrays of `room` slots that hold the `living` arrays named in RECORDED, yet to be located."""
    arrays = {}
    for name in RECORDED:
        values = living[name]
        arrays[name] = aligned_zeros((*values.shape[:-1], room), values.dtype)
        arrays[name][..., : values.shape[-1]] = values
    work = {name: aligned_zeros((room,)) for name in ("strength", "load", "growth", "scratch")}
    work["points"] = aligned_zeros((len(living["traits"]), sides * room))
    work["per_capacity"] = aligned_zeros((room,), np.float32)
    work["origin"] = np.zeros(len(living["traits"]))
    work["chains"] = np.zeros(room + (2 << room.bit_length()), np.int64)
    log = np.zeros((4 * room + 4096, 2), np.int64)
    return Phenotypes(tally=tally, birth_log=log, **arrays, **work)


def living_arrays(phenotypes: Phenotypes) -> dict[str, NDArray[Any]]:
    """Copies of the living part of the arrays named in RECORDED."""
    count = phenotypes.tally["count"]
    return {name: getattr(phenotypes, name)[..., :count].copy() for name in RECORDED}


@inner_kernel
def source_side(phenotypes: Phenotypes) -> int:
    """Slot s is a target at point s, and a source at point s + this. With symmetry it is 0."""
    return phenotypes.points.shape[1] - len(phenotypes.density)


@minor_kernel
def copy_phenotype(phenotypes: Phenotypes, source: int, target: int) -> None:
    for k in range(len(phenotypes.traits)):
        phenotypes.traits[k, target] = phenotypes.traits[k, source]
    phenotypes.density[target] = phenotypes.density[source]
    phenotypes.inverse_capacity[target] = phenotypes.inverse_capacity[source]
    phenotypes.crash_left[target] = phenotypes.crash_left[source]
    phenotypes.ids[target] = phenotypes.ids[source]
    phenotypes.ancestors[target] = phenotypes.ancestors[source]
