"""Sums over chosen rows of a matrix, which is how rare species cost nothing."""

from evodiv.compiled.jit import inner_kernel
from evodiv.model import Floats, Integers


@inner_kernel
def add_rows(total: Floats, matrix: Floats, rows: Integers, amounts: Floats) -> None:
    """Add the listed rows to `total`, each times its entry in the list `amounts`.

    Rows are read where they lie, four at a time, which is as fast as the cache delivers them.
    """
    whole, width = len(rows) - len(rows) % 4, matrix.shape[1]
    for k in range(0, whole, 4):
        na, nb, nc, nd = amounts[k], amounts[k + 1], amounts[k + 2], amounts[k + 3]
        ra, rb = matrix[rows[k]], matrix[rows[k + 1]]
        rc, rd = matrix[rows[k + 2]], matrix[rows[k + 3]]
        for i in range(width):
            total[i] += (na * ra[i] + nb * rb[i]) + (nc * rc[i] + nd * rd[i])
    for k in range(whole, len(rows)):
        na, ra = amounts[k], matrix[rows[k]]
        for i in range(width):
            total[i] += na * ra[i]
