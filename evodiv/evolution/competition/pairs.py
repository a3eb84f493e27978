"""Sums the wholes of a symmetric `table` from its lower triangle, each pair once for both."""

import math
from typing import Any

import numpy as np

from evodiv.compiled.jit import inner_kernel
from evodiv.compiled.lanes import (
    LANES,
    add_to,
    load,
    padded,
    prefetch,
    read,
    singles,
    store,
    totals,
    write,
)
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.competition.sums import Sums
from evodiv.evolution.competition.table import Table, four_values, hand_over

_CACHED_LANES = 16  # of targets, whose points stay at hand while their values are computed


@inner_kernel
def add_pairs(phenotypes: Phenotypes, sums: Sums, table: Table, part: int) -> None:
    """A part's share of the stored rows, and of the others. Shares have equal areas."""
    plan, count, out = sums.plan, padded(phenotypes.tally.count), part * len(sums.moments)
    piece, pieces = sums.progress.round * plan.parts + part, plan.rounds * plan.parts
    for s in range(0, 0 if sums.progress.round else count, LANES):
        store(sums.fresh, out + s, 0)
    kept = min(count, plan.stored)
    for low, high in ((0, kept), (kept, count)):
        area = (high * high - low * low) / pieces
        first = int(math.sqrt(low * low + area * piece) + 1e-6) & -4
        stop = int(math.sqrt(low * low + area * (piece + 1)) + 1e-6) & -4
        for band in range(first, stop, 4 * plan.run_length):
            last = min(band + 4 * plan.run_length, stop)
            _add_bands(sums, table, band, last, part)
            hand_over(sums, table, part * len(sums.weights), out, last)


@inner_kernel
def _add_bands(sums: Sums, table: Table, first: int, stop: int, part: int) -> None:
    """Take these rows four at a time, up to the diagonal, whose blocks count one way only."""
    own, out, stored = part * len(sums.weights), part * len(sums.moments), first < sums.plan.stored
    run = LANES * (sums.plan.run_length if stored else min(sums.plan.run_length, _CACHED_LANES))
    for start in range(0, stop, run):
        for s in range(max(first, start), stop, 4):
            diagonal = s & -LANES
            for way in range(2 if diagonal < start + run else 1):
                span = (diagonal, diagonal + LANES) if way else (start, min(start + run, diagonal))
                if stored:
                    four = _add_band(sums, table, s, span, np.float32(1 - way), own)
                else:
                    four = _add_band_in_passing(sums, table, s, span, np.float32(1 - way), own)
                for k in range(4):
                    write(sums.fresh, out + s + k, read(sums.fresh, out + s + k) + four[k])


@inner_kernel
def _add_band(sums: Sums, table: Table, s: int, span: Any, acting: Any, own: int) -> Any:
    """Add what four rows exert on the columns of a span before them, and return what they feel."""
    wholes, weights, width = table.wholes, sums.weights, len(table.wholes)
    w, x = read(weights, s) * acting, read(weights, s + 1) * acting
    y, z = read(weights, s + 2) * acting, read(weights, s + 3) * acting
    at, ahead, further = s * width, (s + 4) * width, (s + 6) * width
    a = b = c = d = singles(0)
    for p in range(span[0], span[1], LANES):
        prefetch(wholes, ahead + p)
        prefetch(wholes, ahead + width + p)
        ahead, further, weight = further, ahead, load(weights, p)
        alpha = load(wholes, at + p)
        a, felt = a + alpha * weight, alpha * w
        alpha = load(wholes, at + width + p)
        b, felt = b + alpha * weight, felt + alpha * x
        alpha = load(wholes, at + 2 * width + p)
        c, felt = c + alpha * weight, felt + alpha * y
        alpha = load(wholes, at + 3 * width + p)
        d, felt = d + alpha * weight, felt + alpha * z
        add_to(table.running, own + p, felt)
    return totals(a, b, c, d)


@inner_kernel
def _add_band_in_passing(sums: Sums, table: Table, s: int, span: Any, acting: Any, own: int) -> Any:
    a = b = c = d = singles(0)
    for p in range(span[0], span[1], LANES):
        w, x, y, z = four_values(sums, table, (s, s + 1, s + 2, s + 3), p)
        weight = load(sums.weights, p)
        a, b, c, d = a + w * weight, b + x * weight, c + y * weight, d + z * weight
        felt = w * read(sums.weights, s) + x * read(sums.weights, s + 1)
        felt = felt + y * read(sums.weights, s + 2) + z * read(sums.weights, s + 3)
        add_to(table.running, own + p, felt * acting)
    return totals(a, b, c, d)
