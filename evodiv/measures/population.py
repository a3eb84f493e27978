"""One population alone, at K = 1: its orbit, bifurcation diagram and Lyapunov exponent."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evodiv.config import resolve
from evodiv.errors import InputError
from evodiv.evolution.catalogue import MODELS
from evodiv.inputs.arguments import positive, whole
from evodiv.measures.sources import first_run
from evodiv.model import Floats

_TRANSIENT = 1000


# Each model's growth when alone, and the keys that it takes.
MAPS = {
    name: (alone, tuple(inspect.signature(alone).parameters)[1:])
    for name, cls in MODELS.items()
    if (alone := getattr(cls, "alone", None))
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

    Columns are the key, density and lyapunov: the mean of `ln |dN'/dN|` over `generations`, after a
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
