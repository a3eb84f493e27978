"""Post and Pimm's assembly of a food web, one random consumer after another.

Their ranges of parameters were not available to us; those below are our own.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evodiv.continuous.models.matrices import leading_eigenvalue, uninvadable_equilibrium
from evodiv.errors import RunError
from evodiv.inputs.arguments import whole
from evodiv.model import Floats

if TYPE_CHECKING:
    import pandas as pd

MAX_CANDIDATES = 100_000
_MOST_MORTALITY, _SELF_LIMITATION, _MOST_PREY = 0.1, 0.01, 3
_CHANCE_OF_BEING_EATEN, _MOST_EFFICIENCY = 0.2, 0.2


@dataclass(frozen=True, eq=False)
class FoodWeb:
    """A Lotka-Volterra web at equilibrium. Producers have positive growth rates."""

    growth_rate: Floats
    interactions: Floats
    abundances: Floats
    steps: tuple[tuple[int, int, float], ...] = ()

    @property
    def history(self) -> "pd.DataFrame":
        """A row per invasion. The return time is NaN where the equilibrium is unstable."""
        import pandas as pd

        history = pd.DataFrame(list(self.steps), columns=["candidates", "species", "eigenvalue"])
        history.insert(0, "invasion", history.index + 1)
        return history.assign(return_time=-1 / history.eigenvalue.where(history.eigenvalue < 0))


def assemble_food_web(invasions: int = 40, producers: int = 6, *, seed: Any = None) -> FoodWeb:
    """Offer random consumers until so many have invaded, and return the web and its `history`.

    A candidate is admitted if it grows when rare and closes no feeding loop. The web then jumps to
    the equilibrium that none of the species it drops could invade.
    """
    invasions = whole("invasions", invasions, 1, 10**6)
    producers = whole("producers", producers, 1, 1000)
    rng = np.random.default_rng(seed)
    web = FoodWeb(np.ones(producers), np.eye(producers), np.ones(producers))
    for _ in range(invasions):
        web = _invaded(web, rng)
    return web


def _invaded(web: FoodWeb, rng: np.random.Generator) -> FoodWeb:
    for candidates in range(1, MAX_CANDIDATES + 1):
        if (offer := _with_candidate(web, rng)) is None:
            continue
        growth_rate, interactions = offer
        if growth_rate[-1] - interactions[-1, :-1] @ web.abundances <= 0:
            continue
        if (abundances := uninvadable_equilibrium(interactions, growth_rate)) is None:
            continue
        alive = abundances > 0
        interactions, abundances = interactions[np.ix_(alive, alive)], abundances[alive]
        step = (candidates, len(abundances), float(leading_eigenvalue(interactions, abundances)))
        return FoodWeb(growth_rate[alive], interactions, abundances, (*web.steps, step))
    raise RunError(
        f"None of {MAX_CANDIDATES} candidates could invade after {len(web.steps)} invasions. "
        "Ask for fewer, or try another seed."
    )


def _with_candidate(web: FoodWeb, rng: np.random.Generator) -> tuple[Floats, Floats] | None:
    """The web with a random consumer added last, or None if that would close a loop."""
    size = len(web.abundances)
    prey = rng.permutation(size)[: rng.integers(_MOST_PREY) + 1]
    predators = (web.growth_rate < 0) & (rng.random(size) < _CHANCE_OF_BEING_EATEN)
    if (_fed_upon(web, prey) & predators).any():
        return None
    interactions = np.zeros((size + 1, size + 1))
    interactions[:size, :size], interactions[size, size] = web.interactions, _SELF_LIMITATION
    links = [(eaten, size) for eaten in prey] + [(size, j) for j in np.flatnonzero(predators)]
    for eaten, eater in links:
        interactions[eaten, eater] = loss = rng.random()
        interactions[eater, eaten] = -loss * rng.uniform(0, _MOST_EFFICIENCY)
    return np.append(web.growth_rate, -rng.uniform(0, _MOST_MORTALITY)), interactions


def _fed_upon(web: FoodWeb, prey: NDArray[np.int64]) -> NDArray[np.bool_]:
    """These prey, and everything below them in the web."""
    eats = web.interactions < 0
    below = np.zeros(len(eats), dtype=np.bool_)
    below[prey] = True
    while (found := eats[below].any(axis=0) & ~below).any():
        below |= found
    return below
