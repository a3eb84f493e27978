"""Asymmetric competition after Kisdi (1999): the larger wins, and pays for its size."""

import math


def competition(x, y, nu=1.2, steepness=4.0):
    return 2 * (1 - 1 / (1 + nu * math.exp(-steepness * (x[0] - y[0]))))


def capacity(x):
    return 1 - x[0]
