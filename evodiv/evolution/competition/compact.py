"""The compact sum, for communities of high rank, where there is nothing for it but a `table`.

Its wholes and its remainders are each a tier of the ledger, so a generation reads about half the
rows of the one and a sixth of the other. Where more would be posted, or the table outgrows the
caches, the wholes are summed by PAIRS instead: everyone's, but each pair once for both.
"""

import math
from typing import Any

import numpy as np

from evodiv.compiled.jit import addressed, inner_kernel
from evodiv.compiled.lanes import (
    LANES,
    add_to,
    doubles,
    either,
    higher,
    highest,
    load,
    padded,
    prefetch,
    read,
    singles,
    store,
)
from evodiv.evolution.biology.phenotypes import Phenotypes, aligned_zeros, source_side
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition import ledger
from evodiv.evolution.competition.pairs import add_pairs
from evodiv.evolution.competition.sums import (
    FILL,
    GATHER,
    MEMORY,
    MOVE,
    PAIRS,
    ROWS,
    SCATTER,
    Bid,
    Need,
    Sums,
    cut_up,
    slots_of,
    sums_with,
)
from evodiv.evolution.competition.table import (
    FINE,
    FULL_SCALE,
    REMAINDERS,
    WHOLES,
    Table,
    four_values,
    hand_over,
    split_point,
    write_column,
    write_row,
)
from evodiv.model import State

_MOST_BY_ROWS = 1200  # phenotypes
_NOISE = 1 / 8  # the wholes' rounding may take eight times the usual share of the tolerance


def bid(need: Need, rivals: list[Bid]) -> Bid | None:
    count, plan, rules = need.count, need.plan, need.rules
    if rules.user_kernel:
        return None
    by_pairs = not rules.asymmetric and (count > _MOST_BY_ROWS or rules.drift == 1)
    entries = count**2 * (0.5 if by_pairs else 0.6 if rules.drift > 1 else 0.9)
    afresh = entries * _cost_of_value(need.phenotypes)
    stored = min(need.room, int(math.sqrt(MEMORY / 4)) // LANES * LANES)
    kept, fetching = (
        min(stored, count),
        np.interp(count, [800, 1600, 3600, 8000], [0.07, 0.09, 0.14, 0.2]),
    )
    share = (kept / count) ** 2
    cost = share * fetching * entries + need.mutants * 8 * kept + (1 - share) * afresh

    def build() -> Sums:
        plan["stored"] = stored if cost < afresh else 0  # as under a flood of mutants
        plan["omission"], plan["by_pairs"] = (0.7 if by_pairs else 0.45) * plan["aim"], by_pairs
        plan["far"] = False
        cut_up(plan, min(cost, afresh))
        return restore(need.phenotypes, plan, rules, {})

    return Bid(200 + 4 * count + min(cost, afresh), build)


def _cost_of_value(phenotypes: Phenotypes) -> float:
    return 0.3 + 0.04 * len(phenotypes.traits)


def restore(phenotypes: Phenotypes, plan: Any, rules: Rules, state: State) -> Sums:
    room, stored = len(phenotypes.density), int(plan["stored"])
    table = Table(
        aligned_zeros((stored, stored), np.uint16),
        aligned_zeros((stored, stored), np.int16),
        aligned_zeros((2 * len(phenotypes.points), phenotypes.points.shape[1]), np.float32),
        aligned_zeros((plan["parts"], room), np.float32),
        aligned_zeros((2, room), np.int32),
    )
    cost, kind = (2 + _cost_of_value(phenotypes)) * stored, PAIRS if plan["by_pairs"] else ROWS
    sums = sums_with(table, perform, phenotypes, plan, rules, [0, 0, room, 2 * room], cost, kind)
    sums.fresh[:] = state.get("table_fresh", 0)
    return sums


@addressed
def perform(
    phenotypes: Phenotypes, sums: Sums, table: Table, rules: Rules, operation: int, a: int, b: int
) -> None:
    if operation == GATHER:
        if sums.kind == PAIRS:
            add_pairs(phenotypes, sums, table, a)
        for tier in range(REMAINDERS if sums.kind == PAIRS else WHOLES, REMAINDERS + 1):
            _add_posted(phenotypes, sums, table, tier, a)
    elif operation == SCATTER:
        _set_loads(phenotypes, sums, rules, a)
    else:
        # Remainders have random signs, so many add up to far less than they could. Those of the
        # weakest interactions, which round to 0, do not cancel, and set the floor.
        size = math.sqrt(min(max(8 / math.sqrt(len(sums.weights)), 0.15), 1) / 2 / FULL_SCALE)
        if operation == MOVE and b < sums.plan.stored <= a:  # its values are rounded from now on
            ledger.strike_out(sums, b)
        for s in range(phenotypes.tally.count if operation == FILL and not a else 0):
            split_point(phenotypes, sums, table, s)
            split_point(phenotypes, sums, table, source_side(phenotypes) + s)
        for s in range(b, b + 1) if operation == MOVE else range(a, b):
            for point in (s, source_side(phenotypes) + s):
                split_point(phenotypes, sums, table, point)
                ledger.note_size(phenotypes, sums, rules, WHOLES, point, 1.0)
                ledger.note_size(phenotypes, sums, rules, REMAINDERS, point, size)
            write_row(phenotypes, sums, table, s)
            if operation != FILL:
                write_column(phenotypes, sums, table, s)


@inner_kernel
def _add_posted(phenotypes: Phenotypes, sums: Sums, table: Table, tier: int, part: int) -> None:
    """Post the sources of a part that belong to the present round, and add up their rows."""
    (first, stop), plan, count = slots_of(phenotypes, sums, part), sums.plan, phenotypes.tally.count
    length = padded((stop - first + plan.rounds - 1) // plan.rounds)
    first = min(first + sums.progress.round * length, stop)
    stop, begin = min(first + length, stop), part * sums.items.shape[1]
    middle, out = min(max(first, plan.stored), stop), part * len(sums.moments)
    listed = begin, begin + ledger.post(phenotypes, sums, tier, part, (first, middle))
    if tier == REMAINDERS:
        _add_rows(sums, table, table.remainders, listed, count, part, out + len(sums.weights))
        return
    _add_rows(sums, table, table.wholes, listed, count, part, out)
    if count > plan.stored:  # the targets beyond the table, and then the sources
        _add_in_passing(phenotypes, sums, table, listed, plan.stored, out)
        listed = begin, begin + ledger.post(phenotypes, sums, tier, part, (middle, stop))
        _add_in_passing(phenotypes, sums, table, listed, 0, out)


@inner_kernel
def _add_rows(
    sums: Sums, table: Table, matrix: Any, listed: Any, count: int, part: int, out: int
) -> None:
    """Add up four rows at a time, while fetching the next four."""
    items, amounts, width, running = sums.items, sums.amounts, len(matrix), table.running
    count, own = min(count, width), part * running.shape[1]
    for start in range(listed[0], listed[1], sums.plan.run_length):
        for i in range(start, min(start + sums.plan.run_length, listed[1]), 4):
            a, b, c, d = read(items, i), read(items, i + 1), read(items, i + 2), read(items, i + 3)
            w, x, y, z = read(amounts, a), read(amounts, b), read(amounts, c), read(amounts, d)
            b, c, d = min(b, width - 1), min(c, width - 1), min(d, width - 1)  # past the list's end
            e, f = read(items, i + 4) * width, read(items, i + 5) * width
            g, h = read(items, i + 6) * width, read(items, i + 7) * width
            for p in range(0, count, LANES):
                prefetch(matrix, e + p)
                prefetch(matrix, f + p)
                e, f, g, h = g, h, e, f
                felt = w * load(matrix, a * width + p) + x * load(matrix, b * width + p)
                felt = felt + y * load(matrix, c * width + p) + z * load(matrix, d * width + p)
                add_to(running, own + p, felt)
        hand_over(sums, table, own, out, count)


@inner_kernel
def _add_in_passing(
    phenotypes: Phenotypes, sums: Sums, table: Table, listed: Any, first: int, out: int
) -> None:
    """What the listed sources exert on the targets from slot `first` on."""
    side, run, items = source_side(phenotypes), sums.plan.run_length, sums.items
    for start in range(listed[0], listed[1], run):
        for p in range(first, phenotypes.tally.count, LANES):
            felt = singles(0)
            for i in range(start, min(start + run, listed[1]), 4):
                a, b, c, d = (
                    read(items, i),
                    read(items, i + 1),
                    read(items, i + 2),
                    read(items, i + 3),
                )
                w, x, y, z = four_values(sums, table, (side + a, side + b, side + c, side + d), p)
                w = w * read(sums.amounts, a) + x * read(sums.amounts, b)
                felt += w + y * read(sums.amounts, c) + z * read(sums.amounts, d)
            add_to(sums.fresh, out + p, felt)


@inner_kernel
def _set_loads(phenotypes: Phenotypes, sums: Sums, rules: Rules, part: int) -> None:
    """Move what the parts gathered into the moments. Empty slots have stale entries, and get 0."""
    first, stop = slots_of(phenotypes, sums, part)
    room, scale = len(sums.weights), sums.tiers[WHOLES].scale if sums.kind == ROWS else 1.0
    unit, largest = sums.tiers[REMAINDERS].scale * FINE, doubles(0)
    for s in range(first, stop, LANES):
        wholes = remainders = doubles(0)
        for at in range(s, sums.fresh.size, 2 * room):
            wholes += load(sums.fresh, at)
            remainders += load(sums.fresh, at + room)
            store(sums.fresh, at, 0)
            store(sums.fresh, at + room, 0)
        if s + LANES > phenotypes.tally.count:
            living = (1 << (phenotypes.tally.count - s)) - 1
            wholes, remainders = either(living, wholes, 0), either(living, remainders, 0)
        if sums.kind == ROWS:
            largest = higher(largest, higher(wholes, 0 - wholes))
            wholes += load(sums.moments, s)
            store(sums.moments, s, wholes)
        add_to(sums.moments, room + s, remainders)
        felt = higher(wholes * scale + load(sums.moments, room + s) * unit, 0)
        per_capacity = load(phenotypes.inverse_capacity, s) * (rules.k0 / FULL_SCALE)
        store(phenotypes.load, s, felt * per_capacity)
    noise = highest(largest) * (_NOISE / FULL_SCALE)
    sums.noise[part, WHOLES] += noise * noise / sums.plan.parts
