"""Is there room in a community? Can a species still branch, and can anything invade from afar?

The residents are followed with their traits fixed. One stretch of their history serves to look for
the likeliest places. The verdict comes from the growth of rare types there in further stretches,
so that the search cannot pass off its luck as fitness.

Fitness is divided by h, its sensitivity to ln(load). That makes it an advantage: the share by which
a type's load would have to rise to stop its growth.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from evodiv.compiled.blas import one_thread
from evodiv.evolution.fitness import Surroundings, unit
from evodiv.evolution.population import Population
from evodiv.model import Floats, Summary
from evodiv.species import find_species
from evodiv.traits import TraitSpace

_NEAR, _AFAR = 0.2, 0.5  # in widths of the kernel: where daughters are tried, and invaders
_STRETCHES, _STANDARD_ERRORS = 8, 4.0
_MOST_VALUES = 2**25  # in a stretch of history
_MOST_EXAMINED = 20_000  # species times traits
_MOST_TRIALS, _CLIMBING_STEPS = 4096, 12
_DYING = 0.01  # a species at this disadvantage will not last to branch
# An advantage counts if it passes this share of the spread of ln(load) through time. A community
# that fluctuates, or that mutants keep stirring, never stands still, and leaves slighter openings.
_SHARE_FOR_DAUGHTERS, _SHARE_FOR_INVADERS = 0.001, 0.005
_LEAST_SPREAD, _LEAST_SPREAD_WITH_MUTANTS = 0.0004, 0.04


@dataclass(frozen=True)
class Openings:
    branching: Floats
    """The centres of the species that can branch."""
    invaders: Floats
    """Types that can invade, the fittest first, apart from all species and from each other."""
    branch_advantage: float
    """The greatest that two daughters are sure to have over their parent, or 0."""
    invader_advantage: float


class NoVerdict(Exception):
    """The search was interrupted, or the residents did not last through it."""


def find_openings(
    world: Population,
    traits: Floats,
    densities: Floats,
    generations: int,
    rng: np.random.Generator,
    *,
    branching: bool = True,
    interrupted: Callable[[], object] = bool,
) -> Openings:
    """Examine a community under the functions of `world`, which is left as it is."""

    def check() -> None:
        if interrupted():
            raise NoVerdict

    width, space = world.probes.width, world.space
    species = find_species(traits, densities, _NEAR * width, "centroid", space).centres
    centres = rng.permutation(species)[: max(_MOST_EXAMINED // traits.shape[1], 1)]
    with one_thread():
        stretches = _stretches(world.frozen(traits, densities), generations, check)
        first = next(stretches)
        h = first.sensitivity(centres[:128]) or 1.0
        spread = first.spread(centres[:128])
        far = _likeliest_invaders(first, species, rng)
        centres = centres[: len(centres) * branching]
        steps = _NEAR * width * first.curvatures(centres, _NEAR * width, rng)[1]
        points = space.confined(np.vstack([centres, centres + steps, centres - steps, far]))
        later = itertools.islice(stretches, _STRETCHES)
        found = np.array([each.fitness(points) for each in later]).T / h
    spread = max(spread, _LEAST_SPREAD if world.rules.points else _LEAST_SPREAD_WITH_MUTANTS)
    parents, ahead, behind, arrivals = np.split(found, np.arange(1, 4) * len(centres))
    dying = _assured(-parents) > _DYING
    gains, advantages = _assured((ahead + behind) / 2 - parents) * ~dying, _assured(arrivals)
    order = np.argsort(-advantages, kind="stable")
    invaders = far[order[advantages[order] > _SHARE_FOR_INVADERS * spread]]
    return Openings(
        centres[gains > _SHARE_FOR_DAUGHTERS * spread],
        _apart(invaders, _AFAR * width, space),
        float(gains.max(initial=0.0)),
        float(advantages.max(initial=0.0)),
    )


def _likeliest_invaders(
    residents: Surroundings, species: Floats, rng: np.random.Generator
) -> Floats:
    """The fittest of many trial types, after each has climbed, keeping away from all species."""
    probes, space = residents.probes, residents.probes.space
    afar = _AFAR * probes.width

    def are_free(points: Floats) -> Any:
        return (space.nearest(points, species, 1, afar)[0] > afar) & probes.viable(points)

    rugged = probes.rugged
    kinds = map(
        space.confined, _trial_types(species, probes.width, _MOST_TRIALS if rugged else 128, rng)
    )
    trials = np.vstack([rng.permutation(some[are_free(some)])[:_MOST_TRIALS] for some in kinds])
    values = residents.fitness(trials)
    best = np.argsort(-values, kind="stable")[: np.clip(len(species), 32, 256)]
    if rugged:
        outermost = np.argsort(-space.nearest(trials, species)[0], kind="stable")[:512:4]
        best = np.union1d(best, outermost)
    points, values, lengths = trials[best], values[best], np.full(len(best), afar / 2)
    for _ in range(_CLIMBING_STEPS if len(best) else 0):
        moved = space.confined(points + lengths[:, None] * unit(residents.gradients(points)[0]))
        free, tried = are_free(moved), np.full(len(moved), -np.inf)
        tried[free] = residents.fitness(moved[free])
        better = tried > values
        points[better], values[better] = moved[better], tried[better]
        lengths *= np.where(better, 1.3, 0.4)
    return points


def _trial_types(
    species: Floats, width: float, least: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Species with a trait of another, enough to find any gap in a lattice; leaps; and outliers."""
    count, d = species.shape
    crossed, donors = species[rng.integers(count, size=(2, min(30 * count, 2**22 // d)))]
    yield np.unique(
        np.where(rng.integers(d, size=(len(donors), 1)) == np.arange(d), donors, crossed), axis=0
    )
    leaping = species[rng.integers(count, size=np.clip(4 * count, least, _MOST_TRIALS))]
    ways = unit(rng.standard_normal(leaping.shape))
    lengths = width * np.exp(rng.uniform(np.log(_AFAR), np.log([2, 20]), (len(ways), 2)))
    yield leaping + lengths[:, :1] * ways
    outward = unit(leaping - species.mean(axis=0) + 0.3 * width * ways)
    yield (leaping + lengths[:, 1:] * outward)[::2]


def _assured(samples: Floats) -> Floats:
    """What each row's mean exceeds beyond doubt."""
    error = samples.std(axis=1, ddof=1) / np.sqrt(samples.shape[1])
    return samples.mean(axis=1) - _STANDARD_ERRORS * error


def _apart(points: Floats, distance: float, space: TraitSpace) -> Floats:
    kept = points[:0]
    for point in points:
        if not (np.linalg.norm(space.gaps(kept, point), axis=1) < distance).any():
            kept = np.vstack([kept, point])
    return kept


def verdicts(
    world: Population,
    traits: Floats,
    densities: Floats,
    length: float,
    interrupted: Callable[[], object] = bool,
) -> Summary:
    """What a run of this length is told of its community: nothing, if there is no verdict.

    A small community is followed for 20,000 generations, and a large one for a tenth of its run.
    """
    if world.changing:  # there is then no state for it to reach
        return {}
    generations = int(np.clip(max(length / 10, 2e10 / len(traits) ** 2), 2000, 20_000))
    rng = np.random.default_rng([world.params.seed or 0, 3])
    try:
        found = find_openings(world, traits, densities, generations, rng, interrupted=interrupted)
    except NoVerdict:
        return {}
    return {
        "can_branch": bool(len(found.branching)),
        "invadable": bool(len(found.invaders)),
        "branch_advantage": found.branch_advantage,
        "invader_advantage": found.invader_advantage,
    }


def _stretches(
    world: Population, generations: int, check: Callable[[], None]
) -> Iterator[Surroundings]:
    """Consecutive stretches of the residents' history, of which the first is twice as long."""
    traits = world.phenotypes.traits[:, : world.count].T.copy()
    if resting := world.resting(traits):
        yield from [resting] * 3
        return
    rows = min(generations // (_STRETCHES + 2), _MOST_VALUES // len(traits))
    length = max(rows // world.rules.substeps, 1)
    for span in itertools.chain([2 * length], itertools.repeat(length)):
        residents = world.observed(span, check)
        if world.outcome:
            raise NoVerdict
        yield residents
