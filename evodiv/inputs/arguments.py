"""Checks of the numbers that users pass to functions."""

import math
from numbers import Real
from typing import Any

from evodiv.errors import InputError


def positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} = {value!r}: give a number above zero.")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if not isinstance(value, Real) or not least <= float(value) <= most or float(value) % 1 != 0:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} = {value!r}: give a whole number {span}.")
    return int(float(value))
