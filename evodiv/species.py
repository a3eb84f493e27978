"""Groups phenotypes into species by their distance in trait space."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from evodiv.compiled.jit import ordered_kernel
from evodiv.errors import InputError
from evodiv.model import Floats, Integers

__all__ = ["Species", "find_species"]


_PAIRS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Species:
    """The species of one community, numbered in the order of their first members."""

    labels: Integers
    """The species of each phenotype."""
    centres: Floats
    """The centre of mass of each species, a row each."""
    densities: Floats
    """The total density of each species."""

    def __len__(self) -> int:
        return len(self.densities)

    def members(self, species: int) -> Integers:
        """The rows of the phenotypes that make up a species."""
        return np.flatnonzero(self.labels == species)


def find_species(
    traits: ArrayLike, densities: ArrayLike, distance: float = 0.1, method: str = "linkage"
) -> Species:
    """Cluster phenotypes, whose `traits` have a row each.

    "linkage" joins all phenotypes connected by steps of at most `distance`. It can chain close
    neighbours, so it counts low. "centroid" keeps joining the closest two centres of mass within
    `distance`. It can split a wide cluster, so it counts high.
    """
    points, weights = np.array(traits, np.float64, order="C"), np.array(densities, np.float64)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or weights.shape != (len(points),):
        raise InputError(
            f"traits has shape {points.shape} and densities {weights.shape}. "
            "Give a row of traits and one density for each phenotype."
        )
    if not (np.isfinite(points).all() and np.isfinite(weights).all() and (weights > 0).all()):
        raise InputError("Traits must be finite, and densities finite and greater than 0.")
    if method not in ("linkage", "centroid"):
        raise InputError(f"method = {method!r} is unknown. Choose 'linkage' or 'centroid'.")
    if not distance > 0:
        raise InputError(f"distance = {distance}: give a number greater than 0.")

    leaders = np.arange(len(points))
    if len(points) > 1 and method == "linkage":
        _link(KDTree(points), distance, leaders)
    elif len(points) > 1:
        gaps, nearest = KDTree(points).query(points, k=2)
        # Among identical phenotypes, the tree may list another before the point itself.
        other = np.where(nearest[:, 1] == leaders, nearest[:, 0], nearest[:, 1])
        _join_centres(points.copy(), weights.copy(), other, gaps[:, 1] ** 2, distance**2, leaders)
    _flatten(leaders)
    labels = np.unique(leaders, return_inverse=True)[1]
    totals = np.bincount(labels, weights).astype(np.float64)
    moments = [np.bincount(labels, weights * column) for column in points.T]
    return Species(labels, np.column_stack(moments) / totals[:, None], totals)


def _link(tree: KDTree, distance: float, leaders: Integers) -> None:
    """Join every close pair, in pieces if the pairs of a crowded community could fill memory."""
    if tree.n**2 <= 2 * _PAIRS_AT_ONCE:
        _join_pairs(tree.query_pairs(distance, output_type="ndarray"), leaders)
        return
    for piece in np.array_split(tree.indices, tree.n**2 // _PAIRS_AT_ONCE):
        close = KDTree(tree.data[piece]).sparse_distance_matrix(
            tree, distance, output_type="ndarray"
        )
        _join_pairs(np.column_stack([piece[close["i"]], close["j"]]), leaders)


@ordered_kernel
def _join_pairs(pairs: Integers, leaders: Integers) -> None:
    """Union-find, in which each group's leader is its first member."""
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        while leaders[a] != leaders[b]:
            a, b = (a, b) if leaders[a] > leaders[b] else (b, a)
            above = leaders[a]
            leaders[a] = leaders[b]
            a = above


@ordered_kernel
def _flatten(leaders: Integers) -> None:
    for s in range(len(leaders)):  # a leader comes before its followers
        leaders[s] = leaders[leaders[s]]


@ordered_kernel
def _join_centres(
    centres: Floats, mass: Floats, nearest: Integers, gaps: Floats, reach: float, leaders: Integers
) -> None:
    """Join the closest two clusters until none are within reach. Distances are squared."""
    while gaps.min() <= reach:
        closest = np.argmin(gaps)
        a, b = min(closest, nearest[closest]), max(closest, nearest[closest])
        for k in range(centres.shape[1]):
            centres[a, k] += (centres[b, k] - centres[a, k]) * mass[b] / (mass[a] + mass[b])
        mass[a] += mass[b]
        mass[b], gaps[b], leaders[b] = 0.0, np.inf, a
        for s in range(len(mass)):
            if mass[s] > 0 and (s == a or nearest[s] == a or nearest[s] == b):
                nearest[s], gaps[s] = _nearest_centre(centres, mass, s)


@ordered_kernel
def _nearest_centre(centres: Floats, mass: Floats, s: int) -> tuple[int, float]:
    nearest, least = s, np.inf
    for p in range(len(mass)):
        if p != s and mass[p] > 0:
            gap = 0.0
            for k in range(centres.shape[1]):
                gap += (centres[s, k] - centres[p, k]) ** 2
            if gap < least:
                nearest, least = p, gap
    return nearest, least
