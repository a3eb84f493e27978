"""Chooses the terms of the separable sum: the fewest that keep every residual within its limit."""

import numpy as np
from numpy.typing import NDArray

from evodiv.evolution.biology.rules import Rules
from evodiv.model import Floats, Integers, State

LEFT, RIGHT = 4, 3  # features handled together: their 12 sums fill the processor's registers
_MAX_DIMENSIONS = 6
_MAX_SPAN = 12  # of a trait's range, in kernel widths
_MAX_FEATURES = 2000
_NODES = 48
_NEGLIGIBLE = 1e-11  # a squared feature below this everywhere is never needed


def choose_series(traits: Floats, limits: Floats, rules: Rules) -> State | None:
    """The arrays nodes, basis, recipes and reach, or None if no short series serves.

    `traits` has a row for each trait, and `limits` the residual allowed for each phenotype.
    """
    dimensions = len(traits)
    # Fitting to phenotypes moved outward leaves room for their mutants.
    middle = (traits.min(axis=1) + traits.max(axis=1))[:, None] / 2
    step = 2 * rules.mutation_size / (np.sqrt(dimensions) if rules.radial else 1)
    probes = np.hstack([traits, traits + np.where(traits < middle, -step, step)])
    half_range = np.abs(probes - middle).max(axis=1, keepdims=True)
    spans = 2 * half_range[:, 0] * np.sqrt(2 * rules.kernel_scales)
    if dimensions > _MAX_DIMENSIONS or spans.max() > _MAX_SPAN:
        return None

    nodes = middle + half_range * np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    basis = np.array(list(map(_eigenfunctions, nodes, rules.kernel_scales)))
    basis = basis[:, : np.abs(basis).any(axis=(0, 2)).sum() + RIGHT]
    squares = [
        _product(basis[k], _kernel(nodes[k], probes[k], rules.kernel_scales[k])) ** 2
        for k in range(dimensions)
    ]
    split = (dimensions + 1) // 2
    left, right = (
        _features(squares, range(split), LEFT),
        _features(squares, range(split, dimensions), RIGHT),
    )
    if left is None or right is None:
        return None
    reach = _reach(left[1], right[1], 0.7 * np.tile(limits, 2))
    if reach is None:
        return None
    recipes = np.vstack([left[0][: LEFT * len(reach)], right[0][: reach[0]]])
    return {"nodes": nodes, "basis": basis.reshape(-1, _NODES), "recipes": recipes, "reach": reach}


def _kernel(x: Floats, y: Floats, scale: float) -> Floats:
    return np.exp(-scale * (x[:, None] - y) ** 2)


def _product(left: Floats, right: Floats) -> Floats:
    """A matrix product without BLAS, whose rounding may depend on its number of threads."""
    return np.einsum("ij,jk->ik", left, right)


def _eigenfunctions(nodes: Floats, scale: float) -> Floats:
    """Rows that turn a trait's kernel values at the nodes into its eigenfunctions, largest first.

    The nodes are Chebyshev's, which spread the error evenly over the range.
    """
    values, vectors = np.linalg.eigh(_kernel(nodes, nodes, scale))
    usable = values > _NEGLIGIBLE
    return (vectors * usable / np.sqrt(np.where(usable, values, 1))).T[::-1]


def _features(squares: list[Floats], traits: range, block: int) -> tuple[Integers, Floats] | None:
    """Products of one eigenfunction from each of `traits`: their recipes, and their squares."""
    orders, count = squares[0].shape
    one, zero = len(squares) * orders, len(squares) * orders + 1  # rows after the eigenfunctions
    recipes, sizes = np.full((1, (len(squares) + 1) // 2), one), np.ones(1)
    for column, k in enumerate(traits):
        sizes = np.outer(sizes, squares[k].max(axis=1)).ravel()
        recipes = np.repeat(recipes, orders, axis=0)
        recipes[:, column] = k * orders + np.arange(len(sizes)) % orders
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > _NEGLIGIBLE)]
        recipes, sizes = recipes[order], sizes[order]
    if len(sizes) > _MAX_FEATURES or len(sizes) * count > 5e7:
        return None
    recipes = np.pad(recipes, ((0, -len(recipes) % block), (0, 0)), constant_values=zero)
    table, products = np.vstack([*squares, np.ones(count), np.zeros(count)]), 1.0
    for column in recipes.T:
        products = products * table[column]
    return recipes, np.asarray(products)


def _reach(left: Floats, right: Floats, limits: Floats) -> NDArray[np.int64] | None:
    """For each block of left features, how many right ones to keep. Found by bisection on size."""
    left = left.reshape(-1, LEFT, len(limits)).sum(axis=1)
    right = right.reshape(-1, RIGHT, len(limits)).sum(axis=1)
    sizes = np.outer(*(np.maximum.accumulate(f.mean(axis=1)[::-1])[::-1] for f in (left, right)))
    running, best = np.cumsum(right, axis=0), None
    low, high = -16.0, 0.0
    for _ in range(9):
        cut = (low + high) / 2
        blocks = (sizes > 10**cut).sum(axis=1)
        blocks = blocks[blocks > 0]
        residuals = 1 - np.einsum("bs,bs->s", left[: len(blocks)], running[blocks - 1])
        if (residuals <= limits).all():
            low, best = cut, RIGHT * blocks
        else:
            high = cut
    return best
