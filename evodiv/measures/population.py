"""One population alone at K = 1: its orbit, bifurcation diagram and Lyapunov exponent."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def _bellows(density: Any, growth_rate: Any, beta: Any) -> tuple[Any, Any]:
    crowding = (growth_rate - 1) * density**beta
    factor = growth_rate / (1 + crowding)
    return density * factor, factor * (1 - beta * crowding / (1 + crowding))


def population_dynamics(
    generations: int = 100, *, density: float = 0.5, growth_rate: float = 1.2, beta: float = 45
) -> pd.DataFrame:
    """The density in each generation: columns generation and density."""
    orbit = [density]
    for _ in range(generations):
        orbit.append(_bellows(orbit[-1], growth_rate, beta)[0])
    return pd.DataFrame({"generation": np.arange(len(orbit)), "density": orbit})


def bifurcation(
    key: str, values: ArrayLike, *, points: int = 200, generations: int = 10_000, **keys: Any
) -> pd.DataFrame:
    """For each value of `key`, `points` densities on the attractor and its Lyapunov exponent."""
    values = np.atleast_1d(np.asarray(values, dtype=float))
    keys = {"growth_rate": 1.2, "beta": 45.0, **keys, key: values}
    density, total, kept = np.full(len(values), 0.5), 0.0, []
    for generation in range(-1000, generations):
        density, slope = _bellows(density, **keys)
        if generation >= 0:
            total += np.log(np.abs(slope))
        if generation >= generations - points:
            kept.append(density)
    return pd.DataFrame(
        {
            key: np.repeat(values, len(kept)),
            "density": np.transpose(kept).ravel(),
            "lyapunov": np.repeat(total / generations, len(kept)),
        }
    )
