"""Competition with a flatter top than a Gaussian's, which makes an even spread unstable."""

import math


def competition(x, y, reach=0.1):
    return math.exp(-(((x[0] - y[0]) / reach) ** 4))
