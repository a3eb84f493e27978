"""Densities in consecutive generations, which snapshots are too far apart to show."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evodiv.errors import InputError
from evodiv.inputs.arguments import whole
from evodiv.inputs.community import trait_names
from evodiv.measures.diversity import counting_method
from evodiv.measures.sources import Run, Source, over_runs, require_traits, species_rule
from evodiv.species import find_species

Community = Any


def consecutive(
    run: Run, generations: int, start: float | None, evolve: bool, run_user_code: bool
) -> Iterator[Community]:
    """The living communities of a window. There are none at the end of an extinct or empty run."""
    from evodiv.evolution import replay

    if start is None and (run.outcome == "extinct" or not len(run.moments)):
        return
    first = None if start is None else whole("start", start, 0)
    window = replay(run, generations, start=first, evolve=evolve, run_user_code=run_user_code)
    yield from (community for community in window if len(community.ids))


def density_traces(
    source: Source,
    generations: int = 200,
    *,
    start: float | None = None,
    by: str = "species",
    run_user_code: bool = False,
) -> pd.DataFrame:
    """The density of each species (or `by="phenotype"`) in every generation of a window.

    Columns are generation, id, density, x1..xd and, for species, method. The window begins at
    `start` (by default the run's end). Mutation and merging are paused, so each trace follows the
    same phenotypes.
    """
    generations = whole("generations", generations)
    if by not in ("species", "phenotype"):
        raise InputError(f"by = {by!r}: choose 'species' or 'phenotype'.")

    def measure(run: Run) -> pd.DataFrame:
        require_traits(run, "Tracing densities")
        window = consecutive(run, generations, start, False, run_user_code)
        table = _traces(window, species_rule(run) if by == "species" else None)
        table = table.reindex(
            columns=["generation", "id", "density", *trait_names(run.config["dimensions"])]
        )
        return table.assign(method=counting_method(run)) if by == "species" else table

    return over_runs(source, measure)


def neighbours(traits: NDArray[Any], densities: NDArray[Any], count: int) -> NDArray[np.intp]:
    """The densest of some species, then those nearest to it: at most `count` in all."""
    distances = np.linalg.norm(traits - traits[np.argmax(densities)], axis=1)
    return np.argsort(distances, kind="stable")[:count]


def _traces(window: Iterable[Community], rule: Any) -> pd.DataFrame:
    clock: list[int] = []
    rows = []
    for community in window:
        if not clock:
            founders = pd.Index(community.ids)
            ids, traits = founders.to_numpy(), np.array(community.traits)
            labels = np.arange(len(ids))
            if rule:
                species = find_species(traits, community.densities, *rule)
                ids, traits, labels = np.arange(len(species)), species.centres, species.labels
        clock.append(community.generation)
        groups = labels[founders.get_indexer(community.ids)]
        rows.append(np.bincount(groups, community.densities, len(ids)))
    if not rows:
        return pd.DataFrame()
    return pd.DataFrame(
        {
            "generation": np.repeat(clock, len(ids)),
            "id": np.tile(ids, len(clock)),
            "density": np.concatenate(rows),
            **{f"x{axis + 1}": np.tile(x, len(clock)) for axis, x in enumerate(traits.T)},
        }
    )
