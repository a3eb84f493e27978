"""The exact sum in float64: from a stored matrix, or afresh where that would not fit in memory."""

from evodiv._jit import inner_kernel
from evodiv.evolution.lanes import LANES, load, padded, spread, store, total
from evodiv.evolution.niche import EXERTED, FELT, kernel_values
from evodiv.evolution.phenotypes import Phenotypes
from evodiv.evolution.rules import Floats, Rules


@inner_kernel
def dot(left: Floats, right: Floats, slots: int) -> float:
    lanes = spread(0.0)
    for p in range(0, slots, LANES):
        lanes += load(left, p) * load(right, p)
    return total(lanes)


@inner_kernel
def competition_at(phenotypes: Phenotypes, rules: Rules, x: Floats) -> float:
    """sum_p alpha(x, x_p) N_p, from nothing but the traits and densities."""
    tally, alpha = phenotypes.tally, phenotypes.scratch
    kernel_values(tally, rules, x, phenotypes.traits, tally.count, FELT, alpha)
    return dot(alpha, phenotypes.density, padded(tally.count))


@inner_kernel
def sum_matrix(matrix: Floats, density: Floats, count: int, out: Floats) -> None:
    """Add up the sources' rows, four at a time."""
    slots, room = padded(count), matrix.shape[1]
    for s in range(slots):
        out[s] = 0.0
    for p in range(0, count, 4):
        a, b = spread(density[p]), spread(density[p + 1])
        c, d = spread(density[p + 2]), spread(density[p + 3])
        for s in range(0, slots, LANES):
            at = p * room + s
            lanes = load(out, s) + a * load(matrix, at) + b * load(matrix, at + room)
            lanes = lanes + c * load(matrix, at + 2 * room) + d * load(matrix, at + 3 * room)
            store(out, s, lanes)


@inner_kernel
def enter_matrix(phenotypes: Phenotypes, matrix: Floats, rules: Rules, s: int) -> None:
    """Fill the row and the column of phenotype s."""
    tally, traits, felt = phenotypes.tally, phenotypes.traits, phenotypes.scratch
    kernel_values(tally, rules, traits[:, s], traits, tally.count, FELT, felt)
    for p in range(tally.count):
        matrix[p, s] = felt[p]
    kernel_values(tally, rules, traits[:, s], traits, tally.count, EXERTED, matrix[s])


@inner_kernel
def move_in_matrix(matrix: Floats, last: int, s: int) -> None:
    for p in range(last + 1):
        matrix[s, p] = matrix[last, p]
    for p in range(last + 1):
        matrix[p, s] = matrix[p, last]
