"""Solvers of (diag(d) + A diag(N)) k = b, the linear system of an implicit step in ln N.

Column j of the matrix is proportional to N_j, so a rare species affects nobody. Only the columns of
the common species are kept, and the equations of the rare ones follow by substitution.
"""

import numpy as np
from scipy.linalg import lapack

from evodiv.compiled.jit import kernel
from evodiv.continuous.integrators.switching import Solver
from evodiv.continuous.models.consumer_resource.equations import pressure
from evodiv.model import Floats, Integers


def block_solver(
    diagonal: Floats, abundances: Floats, common: Integers, effects: Floats, rows: Integers
) -> Solver:
    """Factor the block of the common species, whose columns of A are these `rows` of `effects`."""
    weights = abundances[common]
    solve_block = _factored(_block(effects, rows, common, weights, diagonal).T)

    def solve(b: Floats) -> Floats:
        inner = solve_block(b[common])
        k = _substitute(b, effects, rows, weights * inner, diagonal)
        k[common] = inner
        return k

    return solve


def low_rank_solver(
    diagonal: Floats, abundances: Floats, common: Integers, responses: Floats, preferences: Floats
) -> Solver:
    """For A = responses' preferences', Woodbury's identity leaves one M x M factorisation."""
    eaten = preferences[common] * (abundances[common] / diagonal[common])[:, None]
    small = responses.take(common, axis=1) @ eaten
    small.flat[:: len(small) + 1] += 1.0
    solve_small, rows = _factored(small.T), np.arange(len(small))
    return lambda b: _substitute(b, responses, rows, solve_small(b[common] @ eaten), diagonal)


def patch_solver(
    diagonal: Floats, abundances: Floats, common: Integers, effects: Floats, arrivals: Floats
) -> Solver:
    """For patches, one per row, that are coupled through each species' total abundance.

    Row u of the system gains -arrivals[u] times the relative change of the totals, which is the
    mean of k over the patches weighted by abundance. That change is solved for first.
    """
    totals = abundances.sum(axis=0)
    shares = abundances / np.where(totals > 0, totals, 1.0)
    blocks = effects[:, common][:, :, common].transpose(0, 2, 1) * abundances[:, None, common]
    own = np.arange(len(common))
    blocks[:, own, own] += diagonal[:, common]
    inverses = np.linalg.inv(blocks)
    echo = np.einsum("ui,uij,uj->ij", shares[:, common], inverses, arrivals[:, common])
    solve_totals = _factored(np.eye(len(common)) - echo)
    rare_echo = (shares * arrivals / diagonal).sum(axis=0)

    def within_patches(b: Floats) -> Floats:
        return (inverses @ b[:, :, None])[:, :, 0]

    def solve(flat: Floats) -> Floats:
        b = flat.reshape(abundances.shape)
        change = solve_totals((shares[:, common] * within_patches(b[:, common])).sum(axis=0))
        inner = within_patches(b[:, common] + arrivals[:, common] * change)
        changes = zip(effects, np.ascontiguousarray(abundances[:, common] * inner), strict=True)
        left = b - [pressure(patch, common, amounts) for patch, amounts in changes]
        k = (left + arrivals * (shares * left / diagonal).sum(axis=0) / (1 - rare_echo)) / diagonal
        k[:, common] = inner
        return k.ravel()

    return solve


@kernel
def _block(
    effects: Floats, rows: Integers, common: Integers, weights: Floats, diagonal: Floats
) -> Floats:
    """The matrix among the common species, transposed."""
    block = np.empty((len(common), len(common)))
    for j in range(len(common)):
        row = effects[rows[j]]
        for i in range(len(common)):
            block[j, i] = weights[j] * row[common[i]]
        block[j, j] += diagonal[common[j]]
    return block


@kernel
def _substitute(
    b: Floats, effects: Floats, rows: Integers, amounts: Floats, diagonal: Floats
) -> Floats:
    k = pressure(effects, rows, amounts)
    for i in range(len(k)):
        k[i] = (b[i] - k[i]) / diagonal[i]
    return k


def _factored(matrix: Floats) -> Solver:
    """A singular matrix gives values that are not finite, and so a rejected step."""
    if not len(matrix):
        return lambda b: b
    factors, pivots, _ = lapack.dgetrf(matrix, overwrite_a=True)
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]
