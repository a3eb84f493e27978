"""How many species there are: through time, at saturation, and against a parameter."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evodiv.errors import InputError
from evodiv.inputs.arguments import positive
from evodiv.measures.abundances import richness
from evodiv.measures.sources import (
    Run,
    Source,
    community_of,
    has_traits,
    opened,
    over_runs,
    series_of,
    species_rule,
    swept_keys,
)
from evodiv.species import find_species

# A run is still changing if, across the window, its count drifts by more than this share of its
# mean, and either by more than this many standard errors or to a level not seen in the first half.
# Errors come from the means of blocks, because consecutive counts are far from independent.
_BLOCKS, _DRIFT, _STANDARD_ERRORS = 8, 0.1, 3.0


class NotSaturatedWarning(UserWarning):
    """The number of species was still changing, or there were too few records to tell."""


def species_over_time(
    source: Source,
    *,
    method: str | None = None,
    distance: float | None = None,
    threshold: float | None = None,
) -> pd.DataFrame:
    """The number of species at each record: columns generation (or time), species and method.

    Evolving communities are recounted if `method` or `distance` is not the run's own. Ecological
    models count the species whose abundance is above `threshold`, by default the run's own.
    """

    def count(run: Run) -> pd.DataFrame:
        if has_traits(run):
            return _clusters(run, *species_rule(run, method, distance))
        return _richness(run, threshold)

    return over_runs(source, count)


def _clusters(run: Run, distance: float, method: str) -> pd.DataFrame:
    table = series_of(run)[["generation", "species"]].copy()
    if len(table) and (distance, method) != species_rule(run):
        counts = {
            snapshot["generation"].iloc[0]: len(
                find_species(*community_of(run, snapshot), distance, method)
            )
            for snapshot in run.iter_snapshots()
        }
        table["species"] = [counts.get(generation, 0) for generation in table["generation"]]
    return table.assign(method=counting_method(run, method, distance))


def counting_method(run: Run, method: str | None = None, distance: float | None = None) -> str:
    """How species are counted, in the words shown beside every count."""
    if not has_traits(run):
        return f"abundance above {run.config['richness_threshold']:g}"
    distance, method = species_rule(run, method, distance)
    return f"{method} at {distance:g}"


def _richness(run: Run, threshold: float | None) -> pd.DataFrame:
    if run.clock != "time":
        raise InputError(
            f"The model {run.config['model']!r} does not run through time. "
            "Its results are in run.series and in a sweep's summary."
        )
    table = richness(run, threshold)
    level = run.config["richness_threshold"] if threshold is None else threshold
    return table[["time", "species"]].assign(method=f"abundance above {level:g}")


def saturated_diversity(source: Source, *, window: float = 0.25, **counting: Any) -> pd.DataFrame:
    """The mean number of species over the last `window` (a share) of each run.

    There is a row for each combination of swept keys, with species, sd_time (the standard deviation
    over time within a run), sd_replicates (that between the means of runs), replicates, saturated
    and method. An extinct run counts as zero. Warns unless every run has saturated.
    """
    source = opened(source)
    table = diversity_table(source, window=window, **counting)
    if not table["saturated"].all():
        warnings.warn(saturation_warning(table, swept_keys(source)), NotSaturatedWarning, 2)
    return table


def diversity_against(source: Source, key: str = "beta", **options: Any) -> pd.DataFrame:
    """`saturated_diversity` with `key` as the first column, in rising order of that key."""
    source = opened(source)
    keys = swept_keys(source)
    if key not in keys and key not in source.config:
        choices = ", ".join(keys or source.config)
        raise InputError(f"key = {key!r} is not a parameter here. Choose from: {choices}.")
    table = saturated_diversity(source, **options)
    values = table.pop(key) if key in keys else [source.config[key]] * len(table)
    table.insert(0, key, values)
    return table.sort_values([*(k for k in keys if k != key), key], ignore_index=True)


def diversity_table(source: Source, *, window: float = 0.25, **counting: Any) -> pd.DataFrame:
    """`saturated_diversity` without the warning, for callers that show it in their own way."""
    if positive("window", window) > 1:
        raise InputError(f"window = {window}: give a share of the run, above 0 and at most 1.")
    runs = over_runs(source, lambda run: _plateau(species_over_time(run, **counting), window))
    if runs.empty:
        raise InputError("Nothing has been recorded yet. Try again after the first save.")
    keys = swept_keys(source)
    groups = runs.groupby(keys or np.zeros(len(runs)), sort=False, dropna=False)
    table = groups.agg(
        species=("species", "mean"),
        sd_time=("variance", lambda variances: np.sqrt(variances.mean())),
        sd_replicates=("species", "std"),
        replicates=("species", "size"),
        saturated=("saturated", "all"),
        method=("method", "first"),
    )
    return table.reset_index(drop=not keys)


def _plateau(counts: pd.DataFrame, window: float) -> pd.DataFrame:
    """One row about the end of a run, or none if it has no records."""
    if counts.empty:
        return pd.DataFrame(columns=["species", "variance", "saturated", "method"])
    clock, species = counts.iloc[:, 0].to_numpy(float), counts["species"].to_numpy(float)
    late = clock >= clock[-1] - window * (clock[-1] - clock[0])
    if species[-1] == 0:
        mean, variance, saturated = 0.0, 0.0, True
    else:
        mean, variance = species[late].mean(), species[late].var()
        # A trend is judged over at least half the run: a slow climb hides in a shorter stretch.
        judged = late | (clock >= (clock[0] + clock[-1]) / 2)
        saturated = is_level(clock[judged], species[judged])
    row = {"species": mean, "variance": variance, "saturated": saturated}
    return pd.DataFrame([{**row, "method": counts["method"].iloc[0]}])


def is_level(clock: NDArray[np.float64], counts: NDArray[np.float64]) -> bool:
    """Whether there are enough counts to see a trend, and they show none."""
    if len(counts) < _BLOCKS:
        return False
    x, y = (np.array([b.mean() for b in np.array_split(v, _BLOCKS)]) for v in (clock, counts))
    x = (x - x.mean()) / (clock[-1] - clock[0])
    drift = x @ y / (x @ x)
    residuals = y - y.mean() - drift * x
    error = np.sqrt(residuals @ residuals / (_BLOCKS - 2) / (x @ x))
    earlier = counts[: len(counts) // 2]
    unprecedented = not earlier.min() <= y[-1] <= earlier.max()
    significant = unprecedented or abs(drift) > _STANDARD_ERRORS * error
    return not (significant and abs(drift) > _DRIFT * y.mean())


def saturation_warning(table: pd.DataFrame, keys: list[str]) -> str:
    """A sentence on which rows of a diversity table have not saturated."""
    rows = table.loc[~table["saturated"], keys].to_dict("records")
    cases = [", ".join(f"{key} = {value}" for key, value in row.items()) for row in rows[:5]]
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    where = f" for {'; '.join(cases)}{more}" if keys else ""
    return (
        f"Diversity has not saturated{where}: the number of species is still changing, "
        "or there are too few records to tell. Run for longer."
    )
