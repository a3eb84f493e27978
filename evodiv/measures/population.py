"""One population alone, at K = 1: its orbit, bifurcation diagram and Lyapunov exponent."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from evodiv.config import resolve
from evodiv.errors import InputError
from evodiv.measures.sources import first_run, positive, whole

Floats = NDArray[np.float64]

_TRANSIENT = 1000


# Each map gives the growth factor g at a density N, and d ln g / d ln N, for many parameter values
# at once. The engine's maps take one set of values; the tests hold the two together.
def _bellows(density: Floats, growth_rate: Any, beta: Any) -> tuple[Any, Any]:
    share = 1 / (1 + (growth_rate - 1) * density**beta)
    return growth_rate * share, -beta * (1 - share)


def _ricker(density: Floats, growth_rate: Any) -> tuple[Any, Any]:
    return growth_rate ** (1 - density), -np.log(growth_rate) * density


def _threshold(density: Floats, growth_rate: Any, crash_fraction: Any) -> tuple[Any, Any]:
    return np.where(density <= 1, growth_rate, crash_fraction), 0.0


MAPS: dict[str, tuple[Callable[..., tuple[Any, Any]], tuple[str, ...]]] = {
    "boom-bust": (_bellows, ("beta", "growth_rate")),
    "individuals": (_bellows, ("beta", "growth_rate")),
    "ricker": (_ricker, ("growth_rate",)),
    "threshold": (_threshold, ("crash_fraction", "growth_rate")),
}


def population_dynamics(
    generations: int = 100, source: Any = None, *, density: float = 0.5, **keys: Any
) -> pd.DataFrame:
    """The density of one population in each generation: columns generation and density.

    The growth map is that of `source` (a run, a sweep or a config; by default the default model),
    with any `keys` changed, as in `beta=20`.
    """
    growth, values = _growth_map(source, keys)
    steps = _orbit(growth, values, np.array([positive("density", density)]))
    orbit = [density, *(next(steps)[0][0] for _ in range(whole("generations", generations, 0)))]
    return pd.DataFrame({"generation": np.arange(len(orbit)), "density": orbit})


def bifurcation(
    key: str,
    values: ArrayLike,
    source: Any = None,
    *,
    points: int = 200,
    generations: int = 10_000,
    **keys: Any,
) -> pd.DataFrame:
    """For each value of `key`: `points` densities on one population's attractor, and its exponent.

    Columns are the key, density and lyapunov: the mean of ln |dN'/dN| over `generations`, after a
    transient. It is NaN for a population that dies. The rest is as in `population_dynamics`.
    """
    points = whole("points", points)
    generations = max(whole("generations", generations), points)
    growth, fixed = _growth_map(source, keys)
    if key not in fixed:
        raise InputError(f"key = {key!r} is not in the growth map. Choose {' or '.join(fixed)}.")
    values = np.asarray(values, dtype=np.float64).ravel()
    if not len(values):
        raise InputError(f"values is empty. Give the values of {key} to try.")
    for extreme in (values.min(), values.max()):
        _growth_map(source, keys | {key: float(extreme)})
    steps = _orbit(growth, fixed | {key: values}, np.full(len(values), 0.5))
    total, kept = np.zeros(len(values)), []
    for generation, (density, stretch) in zip(range(-_TRANSIENT, generations), steps, strict=False):
        if generation >= 0:
            total += stretch
        if generation >= generations - points:
            kept.append(density)
    return pd.DataFrame(
        {
            key: np.repeat(values, points),
            "density": np.transpose(kept).ravel(),
            "lyapunov": np.repeat(np.where(kept[-1] > 0, total / generations, np.nan), points),
        }
    )


def _growth_map(source: Any, keys: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """A model's map, and the checked values of its parameters."""
    if hasattr(source, "summary"):
        source = getattr(first_run(source), "parameters", None)
        if source is None:
            raise InputError("No run of this sweep has begun. Try again once one has.")
    params = resolve(source, keys)
    if params.model not in MAPS or getattr(params, "growth_map", None):
        raise InputError(
            f"This needs the built-in growth map of one of these models: {', '.join(MAPS)}. "
            "For another, use density_traces and community_lyapunov on a run without mutation."
        )
    growth, names = MAPS[params.model]
    return growth, {name: getattr(params, name) for name in names}


def _orbit(
    growth: Callable[..., Any], values: dict[str, Any], density: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Each next density, and ln |dN'/dN| of the step that led to it."""
    while True:
        with np.errstate(over="ignore", divide="ignore"):
            factor, elasticity = growth(density, **values)
            stretch = np.log(factor * np.abs(1 + elasticity))
        density = density * factor
        yield density, stretch
