"""The separable sum, for large communities with few traits.

A Gaussian kernel is a product of one kernel for each trait, and each of those is a short series
of eigenfunctions. So every term of an expansion is the product of a "left" feature, from half of
the traits, and a "right" one. Only the features are stored. They fit in cache where the terms
would not, and a mutant's are quick to find.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from evodiv.compiled.jit import addressed, inner_kernel, minor_kernel
from evodiv.compiled.lanes import (
    LANES,
    add_at,
    add_to,
    dot,
    either,
    load,
    prefetch,
    read,
    singles,
    store,
    total,
    totals,
    write,
)
from evodiv.compiled.vectormath import exp
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros, source_side
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import expansion, ledger, targets
from evodiv.evolution.competition.series import LEFT, RIGHT, choose_series
from evodiv.evolution.competition.sums import (
    COMBINE,
    FILL,
    GATHER,
    MOVE,
    SCATTER,
    SERIES,
    Bid,
    Need,
    Singles,
    Store,
    Sums,
    cut_up,
    list_marked,
    mark,
    slots_of,
    sums_with,
)
from evodiv.model import Floats, Integers, State

_TILE = LEFT * RIGHT
_AHEAD = 14  # items between the one being fetched and the one in use
_OMISSION = 0.5  # the share of the tolerance that all tiers together may leave out
_CHOSEN = ("nodes", "basis", "recipes", "tiles", "tiers")


@dataclass(frozen=True)
class Series(Store):
    nodes: Floats  # points along each trait
    basis: Floats  # each eigenfunction, as weights on the kernel values at the nodes
    recipes: Integers  # the eigenfunctions whose product is each feature
    tiles: Integers  # the left and the right block of each
    tiers: Integers  # the tile with which each begins
    lefts: Singles  # by (point, feature)
    rights: Singles  # by (block, point and feature), so that a list of points reads them in order
    notes: Floats  # working space

    def saved(self, sums: Sums, count: int) -> State:
        return {f"series_{name}": getattr(self, name) for name in _CHOSEN}


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    phenotypes, plan, rules, count = need.phenotypes, need.plan, need.rules, need.count
    if rules.user_kernel or ((count <= 1000 or rules.points) and not need.forced):
        return None
    dimensions, sides = len(phenotypes.traits), 1 + rules.asymmetric
    points = phenotypes.points.reshape(dimensions, sides, -1)[..., :count].reshape(dimensions, -1)
    capacities = 1 / (phenotypes.inverse_capacity[:count] * rules.k0)
    # The series is fitted to a sample, so a failure widens the margin too.
    margin = 0.7 * expansion.RESIDUAL * plan["aim"] / 2.0 ** plan["strictness"]
    limits = np.tile(margin * np.maximum(capacities, plan["least_capacity"]), sides)
    step = 2 * rules.mutation_size / (math.sqrt(dimensions) if rules.radial else 1)
    if not (chosen := choose_series(points, limits, step * np.sqrt(rules.kernel_scales))):
        return None
    terms = _TILE * len(chosen["tiles"])
    each = (0.026 if rules.drift > 1 else 0.042) * terms + 9  # without booms, nobody is cold
    cost = each * count + need.mutants * sides * (1000 + 10 * len(chosen["recipes"]))

    def build() -> Sums:
        plan["rank"] = terms
        cut_up(plan, cost, 8)
        plan["rounds"] = 1
        return restore(
            phenotypes, plan, rules, {f"series_{name}": chosen[name] for name in _CHOSEN}
        )

    return Bid(cost, build, terms)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    chosen = {name: np.array(state[f"series_{name}"], order="C") for name in _CHOSEN}
    width, points = len(chosen["recipes"]), phenotypes.points.shape[1]
    lefts, rights = chosen["tiles"].max(axis=0) + 1
    series = Series(
        **chosen,
        lefts=aligned_zeros((points, LANES * -(-lefts * LEFT // LANES)), np.float32),
        rights=aligned_zeros((rights, points * RIGHT), np.float32),
        notes=aligned_zeros((3, max(width, *chosen["basis"].shape) + LANES)),
    )
    bounds, cost = (_TILE * series.tiers).tolist(), 1000.0 + 10 * width
    plan["omission"] = _OMISSION * plan["aim"] / max(len(bounds) - 2, 1)
    return sums_with(series, perform, phenotypes, plan, rules, bounds, cost, SERIES)


@addressed
def perform(
    phenotypes: Phenotypes, sums: Sums, series: Series, rules: Rules, operation: int, a: int, b: int
) -> None:
    span = slots_of(phenotypes, sums, a)
    if operation == GATHER:
        targets.clear_fresh(sums, a)
        for tier in range(len(sums.tiers)):
            found = (
                ledger.post(phenotypes, sums, tier, a, span) if tier else _everyone(sums, a, span)
            )
            _gather(sums, series, tier, a, found, source_side(phenotypes))
    elif operation == COMBINE:
        targets.combine(sums)
    elif operation == SCATTER:
        found = _everyone(sums, a, span)
        for tier in range(len(sums.tiers)):
            if tier == 1:
                targets.set_allowances(phenotypes, sums, rules, span)
            if tier:
                found = targets.list_targets(sums, tier, a, span)
            _scatter(sums, series, (series.tiers[min(tier, 1)], series.tiers[tier + 1]), a, found)
        targets.set_loads(phenotypes, sums, rules, span)
    else:
        for s in range(b, b + 1) if operation == MOVE else range(a, b):
            for point in range(s, phenotypes.points.shape[1], len(sums.weights)):
                _set_features(phenotypes, series, point)
                _set_sizes(phenotypes, sums, series, rules, point)
                if expansion.excess(phenotypes, sums, rules, point) > 1:
                    sums.plan.expires = 0
                    sums.plan.recent_error += operation == FILL  # the sample missed it: tighten


@inner_kernel
def _everyone(sums: Sums, part: int, span: Any) -> int:
    """List all of a part's slots with their weights, and start their sums at 0."""
    for s in range(span[0], span[1], LANES):
        mark(sums, part, span, s, -1)
        store(sums.amounts, s, load(sums.weights, s))
        store(sums.felt, s, 0)
    list_marked(sums, part, span, part * sums.items.shape[1])
    return span[1] - span[0]


@inner_kernel
def _gather(sums: Sums, series: Series, tier: int, part: int, found: int, side: int) -> None:
    """moments[i, j] += amount x left[i] x right[j], over the listed sources."""
    lefts, rights, items, width = series.lefts, series.rights, sums.items, series.lefts.shape[1]
    begin, run = part * items.shape[1], (4 if tier else 2) * sums.plan.run_length
    for start in range(begin, begin + found, run):
        for tile in range(series.tiers[tier], series.tiers[tier + 1]):
            left = series.tiles[tile, 0] * LEFT + side * width
            right = series.tiles[tile, 1] * rights.shape[1] + side * RIGHT
            a = b = c = d = e = f = singles(0)
            for i in range(start, min(start + run, begin + found)):
                s = read(items, i)
                prefetch(rights, right + read(items, i + _AHEAD) * RIGHT)
                prefetch(lefts, left + read(items, i + _AHEAD) * width)
                x, at = load(rights, right + s * RIGHT) * read(sums.amounts, s), left + s * width
                a, b = a + x * read(lefts, at), b + x * read(lefts, at + 1)
                c, d = c + x * read(lefts, at + 2), d + x * read(lefts, at + 3)
                e, f = e + x * read(lefts, at + 4), f + x * read(lefts, at + 5)
            at = part * len(sums.moments) + tile * _TILE
            _add_three(sums.fresh, at, a, b, c)
            _add_three(sums.fresh, at + 3 * LANES, d, e, f)


@inner_kernel
def _add_three(moments: Floats, at: int, a: Any, b: Any, c: Any) -> None:
    add_to(moments, at, a)
    add_to(moments, at + LANES, b)
    add_to(moments, at + 2 * LANES, c)


@inner_kernel
def _scatter(sums: Sums, series: Series, tiles: Any, part: int, found: int) -> None:
    """felt += sum_ij left[i] x right[j] x moments[i, j], for four listed targets at a time."""
    lefts, rights, items, moments = series.lefts, series.rights, sums.items, sums.rounded
    begin, width = part * items.shape[1], lefts.shape[1]
    for i in range(begin, begin + found, 4):
        p, q, r, s = read(items, i), read(items, i + 1), read(items, i + 2), read(items, i + 3)
        w = x = y = z = singles(0)
        for left in range(0, min(LEFT * tiles[1], width), LANES):
            for k in range(4):
                prefetch(lefts, left + read(items, i + 8 + k) * width)
        tile = tiles[1] - 1
        while tile >= tiles[0]:
            block = read(series.tiles, 2 * tile + 1)
            right = block * rights.shape[1]
            for k in range(4):
                prefetch(rights, right + read(items, i + 8 + k) * RIGHT)
            a = b = c = d = singles(0)
            while tile >= tiles[0] and read(series.tiles, 2 * tile + 1) == block:
                left = read(series.tiles, 2 * tile) * LEFT
                for k in range(LEFT - 1, -1, -1):
                    m = load(moments, tile * _TILE + k * LANES)
                    a += m * read(lefts, left + p * width + k)
                    b += m * read(lefts, left + q * width + k)
                    c += m * read(lefts, left + r * width + k)
                    d += m * read(lefts, left + s * width + k)
                tile -= 1
            w, x = w + a * load(rights, right + p * RIGHT), x + b * load(rights, right + q * RIGHT)
            y, z = y + c * load(rights, right + r * RIGHT), z + d * load(rights, right + s * RIGHT)
        add_at(sums.felt, items, i, totals(w, x, y, z))


@minor_kernel
def _set_features(phenotypes: Phenotypes, series: Series, point: int) -> None:
    """It leaves their squares in the last row of `notes`."""
    dimensions, nodes = series.nodes.shape
    notes, orders = series.notes, len(series.basis) // dimensions
    for k in range(dimensions):
        for g in range(nodes):
            gap = phenotypes.points[k, point] - read(series.nodes, k * nodes + g)
            write(notes, g, exp(-min(gap * gap, 300.0)))
        for function in range(k * orders, (k + 1) * orders):
            notes[1, function] = dot(series.basis, function * nodes, notes, 0, nodes)
    notes[1, len(series.basis)] = 1.0  # what a feature takes from a trait of the other half
    for f in range(len(series.recipes)):
        feature = 1.0
        for k in range(series.recipes.shape[1]):
            feature *= notes[1, series.recipes[f, k]]
        notes[2, f], left = feature * feature, f - len(series.rights) * RIGHT
        if left < 0:
            series.rights[f // RIGHT, point * RIGHT + f % RIGHT] = expansion.single(feature)
        else:
            series.lefts[point, left] = expansion.single(feature)


@minor_kernel
def _set_sizes(
    phenotypes: Phenotypes, sums: Sums, series: Series, rules: Rules, point: int
) -> None:
    residual, squares = 1.0, 2 * series.notes.shape[1]
    for tier in range(len(sums.tiers)):
        ledger.note_size(phenotypes, sums, rules, tier, point, math.sqrt(max(residual, 0.0)))
        for tile in range(series.tiers[tier], series.tiers[tier + 1]):
            at = squares + len(series.rights) * RIGHT + series.tiles[tile, 0] * LEFT
            left = total(either((1 << LEFT) - 1, load(series.notes, at), 0))
            residual -= left * total(load(series.notes, squares + series.tiles[tile, 1] * RIGHT))
    sums.residuals[point] = residual
