"""Shares the parts of a fast sum among threads.

A community is always cut into the same parts, which are added in the same order, so the result
does not depend on who computed them. A generation is too short to put threads to sleep and wake
them, so assistants watch a counter. The main thread does whatever parts they do not take.
"""

from evodiv._jit import inner_kernel, lean_kernel
from evodiv.evolution.competition import compact, low_rank, separable
from evodiv.evolution.competition.sums import LOW_RANK, SEPARABLE, Sums
from evodiv.evolution.lanes import padded
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.pointers import atomic_add, atomic_read, atomic_replace
from evodiv.evolution.rules import Rules

WAITING, FINISHED, DISMISSED = 0, 8, 16  # places in `tickets`, a cache line apart


@inner_kernel
def _sum_part(phenotypes: Phenotypes, sums: Sums, rules: Rules, part: int) -> None:
    if sums.plan.method == LOW_RANK:
        blocks, parts = -(-sums.plan.rank // low_rank.BLOCK), sums.plan.parts
        first, stop = blocks * part // parts, blocks * (part + 1) // parts
        slots = padded(phenotypes.tally.count)
        low_rank.sum_columns(sums.factor, sums.weights, slots, first, stop, sums.partial[part])
    elif sums.plan.method == SEPARABLE:
        separable.sum_part(sums, phenotypes.tally.count, part)
    else:
        compact.sum_part(phenotypes, sums, rules, part)


@inner_kernel
def _take_parts(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    while True:
        waiting = atomic_read(sums.tickets, WAITING)
        if waiting == 0:
            return
        if atomic_replace(sums.tickets, WAITING, waiting, waiting - 1):
            # Going back and forth starts each generation on the parts that are still in cache.
            backward = phenotypes.tally.generation % 2
            _sum_part(
                phenotypes, sums, rules, waiting - 1 if backward else sums.plan.parts - waiting
            )
            atomic_add(sums.tickets, FINISHED, 1)


@inner_kernel
def sum_parts(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Fill every row of `sums.partial`."""
    sums.tickets[FINISHED] = 0
    atomic_add(sums.tickets, WAITING, sums.plan.parts)
    _take_parts(phenotypes, sums, rules)
    while atomic_read(sums.tickets, FINISHED) < sums.plan.parts:
        pass


@lean_kernel
def assist(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """Take parts as they come, until dismissed."""
    while not atomic_read(sums.tickets, DISMISSED):
        if atomic_read(sums.tickets, WAITING):
            _take_parts(phenotypes, sums, rules)
