"""Which directions of trait space are shown, and how far they reach."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evodiv.errors import InputError
from evodiv.plots.frames import Frame

_MOST_SAMPLED = 20_000


@dataclass(frozen=True)
class Projection:
    """A map from traits to one, two or three coordinates, the same for every frame."""

    matrix: NDArray[np.float64]
    labels: tuple[str, ...]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    top_density: float

    def __call__(self, traits: NDArray[np.float64]) -> NDArray[np.float64]:
        return traits @ self.matrix


def fit_projection(
    frames: Callable[[], Iterable[Frame]], dimensions: int, traits: Sequence[int] | None = None
) -> Projection:
    """Show the chosen `traits` (from 1); else all, or above three the two principal components."""
    if traits is None and dimensions > 3:
        matrix, labels = _principal_components(frames(), dimensions)
    else:
        chosen = chosen_traits(traits, dimensions)
        matrix = np.eye(dimensions)[:, [number - 1 for number in chosen]]
        labels = tuple(f"Trait $x_{{{number}}}$" for number in chosen)
    low, high, top = np.full(len(labels), np.inf), np.full(len(labels), -np.inf), 0.0
    for frame in frames():
        points = frame.traits @ matrix
        low, high = np.minimum(low, points.min(axis=0)), np.maximum(high, points.max(axis=0))
        top = max(top, frame.densities.max())
    # Every direction gets the same scale, so that distances can be read off the picture.
    middle, reach = (low + high) / 2, max(0.56 * (high - low).max(), 0.1)
    return Projection(matrix, labels, middle - reach, middle + reach, top or 1.0)


def chosen_traits(traits: Sequence[int] | None, dimensions: int) -> list[int]:
    known = range(1, dimensions + 1)
    if traits is None:
        return list(known)
    if not 1 <= len(set(traits)) == len(traits) <= 3 or any(n not in known for n in traits):
        raise InputError(
            f"traits = {list(traits)}: give up to three different numbers from 1 to {dimensions}."
        )
    return [int(number) for number in traits]


def _principal_components(
    frames: Iterable[Frame], dimensions: int
) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    from sklearn.decomposition import PCA

    # Each phenotype draws a lot and the lowest are kept: a fair sample in bounded memory.
    random = np.random.default_rng(0)
    sample, lots, cut = np.empty((0, dimensions)), np.empty(0), 1.0
    for frame in frames:
        drawn = random.random(len(frame.traits))
        sample = np.concatenate([sample, frame.traits[drawn < cut]])
        lots = np.concatenate([lots, drawn[drawn < cut]])
        while len(lots) > _MOST_SAMPLED:
            cut /= 2
            sample, lots = sample[lots < cut], lots[lots < cut]
    if len(np.unique(sample, axis=0)) < 2:
        return np.eye(dimensions)[:, :2], ("Trait $x_{1}$", "Trait $x_{2}$")
    pca = PCA(2, svd_solver="full").fit(sample)
    shares = enumerate(pca.explained_variance_ratio_, 1)
    return pca.components_.T, tuple(f"PC {n} ({share:.0%} of variance)" for n, share in shares)
