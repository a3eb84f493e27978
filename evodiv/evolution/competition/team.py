"""Shares the parts of a generation among threads.

A community is always cut into the same parts, which are added in the same order, so the result
does not depend on who computed them. A generation is too short to put threads to sleep and wake
them, so helpers watch a counter, and doze only when nothing comes. Each thread begins with its own
parts, which are in its cache, and then takes any that are left.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from evodiv.compiled.jit import lean_kernel, minor_kernel
from evodiv.compiled.pointers import atomic_add, atomic_read, atomic_replace, call_address
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.sums import Sums

# Places in `tickets`. Each part has a cache line: 2 x turn - 1 once claimed, 2 x turn once done.
_TURN, _STEPS, _DISMISSED, _ALONE, _PARTS = 0, 1, 2, 8, 16
_PATIENCE = 400_000  # looks at the counter, which take some 0.2 ms
_DOZE = 2e-4  # seconds


@contextmanager
def helped(phenotypes: Phenotypes, sums: Sums, rules: Rules, helpers: int) -> Iterator[None]:
    """Within this, so many other threads take parts."""

    def assist(thread: int) -> None:
        while not sums.tickets[_DISMISSED]:
            if _assist(phenotypes, sums, rules, thread):
                time.sleep(_DOZE)

    if helpers:
        sums.tickets[_DISMISSED] = 1
        _assist(phenotypes, sums, rules, 0)  # compiles
    sums.tickets[_DISMISSED], sums.progress["helpers"] = 0, helpers
    threads = []
    try:
        for number in range(helpers):
            thread = threading.Thread(target=assist, args=(number + 1,), daemon=True)
            with suppress(RuntimeError):  # the system allows no more; the others take its parts
                thread.start()
                threads.append(thread)
        yield
    finally:
        sums.tickets[_DISMISSED], sums.progress["helpers"] = 1, 0
        for thread in threads:
            thread.join()


@minor_kernel
def share(phenotypes: Phenotypes, sums: Sums, rules: Rules, steps: int) -> None:
    """Have every part take these steps."""
    tickets, parts = sums.tickets, sums.plan.parts
    if not sums.progress.helpers:
        tickets[_ALONE] ^= parts - 1  # back and forth, to begin with what is still in cache
        for part in range(parts):
            call_address(sums.kernels[1], (phenotypes, sums, rules, steps, part ^ tickets[_ALONE]))
        return
    tickets[_STEPS] = steps
    turn = atomic_add(tickets, _TURN, 1) + 1
    _take_parts(phenotypes, sums, rules, 0, turn)
    for part in range(parts):
        while atomic_read(tickets, _PARTS + 8 * part) != 2 * turn:
            pass


@minor_kernel
def _take_parts(phenotypes: Phenotypes, sums: Sums, rules: Rules, thread: int, turn: int) -> bool:
    """Whether there were any to take."""
    tickets, parts, threads = sums.tickets, sums.plan.parts, sums.progress.helpers + 1
    way, taken = 1 - 2 * (turn & 1), False
    first = parts * (thread + (turn & 1)) // threads - (turn & 1)
    for i in range(parts):
        part = (first + way * i) & (parts - 1)
        ticket, free = _PARTS + 8 * part, 2 * turn - 2
        if atomic_read(tickets, ticket) == free and atomic_replace(tickets, ticket, free, free + 1):
            call_address(sums.kernels[1], (phenotypes, sums, rules, tickets[_STEPS], part))
            atomic_add(tickets, ticket, 1)
            taken = True
    return taken


@lean_kernel
def _assist(phenotypes: Phenotypes, sums: Sums, rules: Rules, thread: int) -> bool:
    """Take parts as they come, until dismissed. True if it has run out of patience instead."""
    seen, patience = 0, _PATIENCE // 20
    while not atomic_read(sums.tickets, _DISMISSED):
        turn = atomic_read(sums.tickets, _TURN)
        if turn != seen and _take_parts(phenotypes, sums, rules, thread, turn):
            patience = _PATIENCE
        seen, patience = turn, patience - 1
        if patience == 0:
            return True
    return False
