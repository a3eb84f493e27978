"""Shares the parts of a fast sum among threads.

A community is always cut into the same parts, which are added in the same order, so the result
does not depend on who computed them. A generation is too short to put threads to sleep and wake
them, so assistants watch a counter. The main thread does whatever parts they do not take.
"""

from evodiv.compiled.jit import inner_kernel, lean_kernel
from evodiv.compiled.pointers import atomic_add, atomic_read, atomic_replace
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import SUM_PART, Sums, operate

WAITING, FINISHED, DISMISSED = 0, 8, 16  # places in `tickets`, a cache line apart


@inner_kernel
def _take_parts(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    while True:
        waiting = atomic_read(sums.tickets, WAITING)
        if waiting == 0:
            return
        if atomic_replace(sums.tickets, WAITING, waiting, waiting - 1):
            # Going back and forth starts each generation on the parts that are still in cache.
            backward = phenotypes.tally.generation % 2
            part = waiting - 1 if backward else sums.plan.parts - waiting
            operate(phenotypes, sums, rules, SUM_PART, (part,))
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
