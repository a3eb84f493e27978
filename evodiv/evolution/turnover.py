"""How phenotypes come and go: mutation, extinction and merging."""

import math

from numpy.random import Generator

from evodiv.compiled.jit import inner_kernel
from evodiv.compiled.lanes import LANES, load, padded, spread, total
from evodiv.evolution.biology.phenotypes import Phenotypes, copy_phenotype
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.loads import enter
from evodiv.evolution.competition.sums import MOVE, Sums, operate
from evodiv.model import Floats


@inner_kernel
def total_density(density: Floats, count: int) -> float:
    lanes = spread(0.0)
    for s in range(0, count, LANES):
        lanes += load(density, s)
    return total(lanes)


@inner_kernel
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


@inner_kernel
def add_mutant(
    phenotypes: Phenotypes, sums: Sums, rules: Rules, rng: Generator, parent: int
) -> None:
    """Add a phenotype one mutation away from `parent`, which loses nothing."""
    tally, traits = phenotypes.tally, phenotypes.traits
    s = tally.count
    copy_phenotype(phenotypes, parent, s)
    square = 0.0
    for k in range(len(traits)):
        traits[k, s] = rng.standard_normal()
        square += traits[k, s] * traits[k, s]
    size = rules.mutation_size
    if rules.radial:  # a Gaussian vector points in a uniform direction
        size *= rng.standard_normal() / math.sqrt(square)
    for k in range(len(traits)):
        traits[k, s] = traits[k, parent] + size * traits[k, s]
    phenotypes.density[s], phenotypes.crash_left[s] = rules.mutant_density, 0.0
    phenotypes.ids[s] = tally.next_id
    phenotypes.birth_log[tally.births, 0] = phenotypes.ids[parent]
    phenotypes.birth_log[tally.births, 1] = tally.generation
    tally.count, tally.next_id, tally.births = s + 1, tally.next_id + 1, tally.births + 1
    enter(phenotypes, sums, rules, s)


@inner_kernel
def drop_below(phenotypes: Phenotypes, sums: Sums, rules: Rules, threshold: float) -> None:
    """Remove the phenotypes below a density. The last phenotype fills each gap."""
    tally, density = phenotypes.tally, phenotypes.density
    for s in range(tally.count - 1, -1, -1):
        if density[s] < threshold:
            last = tally.count = tally.count - 1
            if s < last:
                copy_phenotype(phenotypes, last, s)
                operate(phenotypes, sums, rules, MOVE, (last, s))
            density[last] = phenotypes.inverse_capacity[last] = 0.0


@inner_kernel
def merge_phenotypes(phenotypes: Phenotypes, sums: Sums, rules: Rules) -> None:
    """In one pass, let each phenotype absorb the later ones that lie within the merge distance.

    Merging is not transitive: joining whole chains would erase the variance that evolution needs.
    """
    density, count = phenotypes.density, phenotypes.tally.count
    squares, reach = phenotypes.load, rules.merge_distance * rules.merge_distance
    for s in range(count):
        if density[s] > 0 and _neighbours(phenotypes.traits, s, count, reach, squares) > 1:
            moved = False
            for p in range(s + 1, count):
                if squares[p] < reach and density[p] > 0:
                    _absorb(phenotypes, s, p)
                    moved = True
            if moved:
                enter(phenotypes, sums, rules, s)
    drop_below(phenotypes, sums, rules, 1e-300)


@inner_kernel
def _neighbours(traits: Floats, s: int, count: int, reach: float, squares: Floats) -> int:
    """Fill in squared distances from phenotype s, and count those within reach from s onward."""
    first = s & -16
    window = squares[first : padded(count)]
    for k in range(len(traits)):
        here, others = traits[k, s], traits[k, first:]
        for p in range(len(window)):
            window[p] = (window[p] if k else 0.0) + (here - others[p]) * (here - others[p])
    later, close = squares[s:count], 0
    for p in range(len(later)):
        close += later[p] < reach
    return close


@inner_kernel
def _absorb(phenotypes: Phenotypes, s: int, p: int) -> None:
    """Join p to s at their centre of mass. The denser keeps its id, and with it the lineage."""
    density, traits = phenotypes.density, phenotypes.traits
    if density[p] > density[s]:
        phenotypes.ids[s], phenotypes.ancestors[s] = phenotypes.ids[p], phenotypes.ancestors[p]
        phenotypes.crash_left[s] = phenotypes.crash_left[p]
    density[s] += density[p]
    for k in range(len(traits)):
        traits[k, s] += (traits[k, p] - traits[k, s]) * (density[p] / density[s])
    density[p] = 0.0
