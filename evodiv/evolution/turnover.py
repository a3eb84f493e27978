"""How phenotypes come and go: births, mutation, extinction and merging."""

import math
from typing import Any

from numpy.random import Generator

from evodiv.compiled.jit import inner_kernel, minor_kernel, ordered_kernel
from evodiv.compiled.lanes import LANES, doubles, load, padded, total
from evodiv.evolution.biology.phenotypes import Phenotypes, copy_phenotype
from evodiv.evolution.biology.rules import Life, Rules
from evodiv.evolution.competition.loads import enter, replace
from evodiv.evolution.competition.sums import Sums
from evodiv.model import Floats


@inner_kernel
def total_density(density: Floats, count: int) -> float:
    lanes = doubles(0)
    for s in range(0, count, LANES):
        lanes += load(density, s)
    return total(lanes)


@minor_kernel
def draw_parent(density: Floats, count: int, rng: Generator) -> int:
    """One of the first `count` phenotypes, in proportion to density."""
    whole = count & -LANES
    left = total_density(density, whole)
    for s in range(whole, count):
        left += density[s]
    left *= rng.random()
    start = 0
    while start < whole and total(load(density, start)) <= left:
        left -= total(load(density, start))
        start += LANES
    for s in range(start, count):
        left -= density[s]
        if left < 0:
            return s
    return count - 1


@minor_kernel
def add_mutant(
    phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator, parent: int
) -> None:
    """Add a phenotype one mutation away from `parent`, which loses nothing."""
    tally, traits = phenotypes.tally, phenotypes.traits
    s = tally.count
    copy_phenotype(phenotypes, parent, s)
    square, mean = 0.0, 0.0
    for k in range(len(traits)):
        traits[k, s] = rng.standard_normal()
        mean += traits[k, s] / len(traits) if rules.simplex else 0.0
    for k in range(len(traits)):
        traits[k, s] -= mean
        square += traits[k, s] * traits[k, s]
    size = rules.mutation_size
    if rules.radial:  # a Gaussian vector points in a uniform direction
        size *= rng.standard_normal() / math.sqrt(square)
    for k in range(len(traits)):
        traits[k, s] = traits[k, parent] + size * traits[k, s]
    if rules.confined:
        _confine(traits, s, rules)
    phenotypes.density[s], phenotypes.crash_left[s] = rules.mutant_density, 0.0
    phenotypes.ids[s] = tally.next_id
    phenotypes.birth_log[tally.births, 0] = phenotypes.ids[parent]
    phenotypes.birth_log[tally.births, 1] = tally.generation
    tally.count, tally.next_id, tally.births = s + 1, tally.next_id + 1, tally.births + 1
    enter(phenotypes, sums, rules, s)


@inner_kernel
def note_crushing(tally: Any, too_dense: bool) -> None:
    tally.crushing += 0.01 * (too_dense - tally.crushing)
    tally.worst_crushing = max(tally.worst_crushing, tally.crushing)


@minor_kernel
def _confine(traits: Floats, s: int, rules: Life) -> None:
    """Move phenotype s to the nearest point of the trait space."""
    shift = -1e300 if rules.simplex else 0.0
    for _ in range(len(traits) if rules.simplex else 0):  # Michelot's method
        total, count = -1.0, 0
        for k in range(len(traits)):
            if traits[k, s] > shift:
                total, count = total + traits[k, s], count + 1
        shift = total / count
    for k in range(len(traits)):
        x, period = traits[k, s] - shift, rules.periods[k]
        if period:
            x -= period * math.floor((x - rules.low[k]) / period)
        traits[k, s] = min(max(x, rules.low[k]), rules.high[k])


@inner_kernel
def _gap(rules: Life, k: int, gap: float) -> float:
    """A difference in trait k, by the shorter way if that is a circle."""
    period = rules.periods[k]
    return gap - period * math.floor(gap / period + 0.5) if period else gap


@minor_kernel
def drop_below(phenotypes: Phenotypes, sums: Sums, rules: Rules, threshold: float) -> None:
    """Remove the phenotypes below a density. The last phenotype fills each gap."""
    tally, density = phenotypes.tally, phenotypes.density
    for start in range(padded(tally.count) - LANES, -1, -LANES):
        stop = min(start + LANES, tally.count) if threshold > load(density, start) else start
        for s in range(stop - 1, start - 1, -1):
            if density[s] < threshold:
                last = tally.count = tally.count - 1
                copy_phenotype(phenotypes, last, s)
                density[last] = phenotypes.inverse_capacity[last] = 0.0
                phenotypes.per_capacity[last] = 0.0
                replace(phenotypes, sums, rules, s, last)


@minor_kernel
def merge_phenotypes(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """In one pass, let each phenotype absorb the later ones that lie within the merge distance.

    Merging is not transitive: joining whole chains would erase the variance that evolution needs.
    Phenotypes are chained by their cells in two traits, so that each need look in only four.
    """
    chains, count = phenotypes.chains, phenotypes.tally.count
    for cell in range(len(phenotypes.density), len(chains)):
        chains[cell] = count
    for s in range(count - 1, -1, -1):
        cell = _cell(phenotypes, s, rules, 0.0, 0.0)
        chains[s], chains[cell] = chains[cell], s
    for s in range(count):
        chains[_cell(phenotypes, s, rules, 0.0, 0.0)] = chains[s]  # leaves only later ones
        if phenotypes.density[s] > 0 and _absorb_neighbours(phenotypes, s, rules):
            enter(phenotypes, sums, rules, s)
    drop_below(phenotypes, sums, rules, 1e-300)


@minor_kernel
def _absorb_neighbours(phenotypes: Phenotypes, s: int, rules: Life) -> bool:
    """Follow the chains of the four nearest cells together, in order of slot."""
    traits, chains, origin = phenotypes.traits, phenotypes.chains, phenotypes.origin
    a = chains[_cell(phenotypes, s, rules, -1.0, -1.0)]
    b = chains[_cell(phenotypes, s, rules, -1.0, 1.0)]
    c = chains[_cell(phenotypes, s, rules, 1.0, -1.0)]
    d = chains[_cell(phenotypes, s, rules, 1.0, 1.0)]
    for k in range(len(traits)):
        origin[k] = traits[k, s]
    moved = False
    while True:
        p = min(min(a, b), min(c, d))
        if p == phenotypes.tally.count:
            return moved
        square = 0.0
        for k in range(len(traits)):
            gap = _gap(rules, k, origin[k] - traits[k, p])
            square += gap * gap
        if square < rules.merge_distance * rules.merge_distance and phenotypes.density[p] > 0:
            _absorb(phenotypes, s, p, rules)
            moved = True
        step = chains[p] - p
        a, b = a + step * (a == p), b + step * (b == p)
        c, d = c + step * (c == p), d + step * (d == p)


@minor_kernel
def _cell(phenotypes: Phenotypes, s: int, rules: Life, across: float, up: float) -> int:
    """Where the chain begins for the cell that lies so many merge distances from phenotype s."""
    traits, room, reach = phenotypes.traits, len(phenotypes.density), rules.merge_distance
    per_side = 0.49 / max(reach, 1e-9)
    x = math.floor(min(max((traits[0, s] + across * reach) * per_side, -1e15), 1e15))
    y = math.floor(min(max((traits[-1, s] + up * reach) * per_side, -1e15), 1e15))
    x, y = 0 if rules.periods[0] else x, 0 if rules.periods[-1] else y  # a circle is one cell
    return room + ((x * 1021 + y) & (len(phenotypes.chains) - room - 1))


@minor_kernel
def _absorb(phenotypes: Phenotypes, s: int, p: int, rules: Life) -> None:
    """Join p to s at their centre of mass. The denser keeps its id, and with it the lineage."""
    density, traits = phenotypes.density, phenotypes.traits
    if density[p] > density[s]:
        phenotypes.ids[s], phenotypes.ancestors[s] = phenotypes.ids[p], phenotypes.ancestors[p]
        phenotypes.crash_left[s] = phenotypes.crash_left[p]
    density[s] += density[p]
    for k in range(len(traits)):
        traits[k, s] += _gap(rules, k, traits[k, p] - traits[k, s]) * (density[p] / density[s])
    if rules.confined:
        _confine(traits, s, rules)
    density[p] = 0.0


@minor_kernel
def give_birth(phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator) -> None:
    """Replace expected densities with whole numbers of offspring.

    A Poisson number of births, each mutating by chance, is the same as two independent Poisson
    numbers of faithful and of mutant births. So the cost follows phenotypes, not individuals.
    """
    density, parents, size = phenotypes.density, phenotypes.tally.count, rules.population_size
    mutants = _poisson(rng, total_density(density, parents) * size * rules.mutation_rate)
    for _ in range(min(mutants, phenotypes.tally.headroom)):
        add_mutant(phenotypes, sums, rules, rng, draw_parent(density, parents, rng))
    for s in range(parents):
        density[s] = _poisson(rng, density[s] * size * (1 - rules.mutation_rate)) / size


@ordered_kernel
def _poisson(rng: Generator, mean: float) -> int:
    """Numba's sampler allocates, which a lean kernel may not."""
    return rng.poisson(mean)
