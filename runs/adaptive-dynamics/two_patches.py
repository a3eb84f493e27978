"""Two patches with soft selection, after Geritz et al. (1998)."""

import math


def survival(x, distance=1.5):
    """In each patch. Summed over all settlers, it is the crowding of that patch."""
    return math.exp(-((x[0] + distance) ** 2) / 2), math.exp(-((x[0] - distance) ** 2) / 2)


def offspring(x, crowding, impact):
    """Each patch yields half of the next generation, shared among its survivors."""
    return (impact[0] / crowding[0] + impact[1] / crowding[1]) / 2
