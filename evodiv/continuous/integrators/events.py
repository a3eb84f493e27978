"""What befalls a community at set times."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from evodiv.model import Floats


def multiples(interval: float, counts: Any) -> Any:
    """counts x interval, rounded so that three times 0.1 is 0.3."""
    ratio = Fraction(repr(float(interval)))
    if max(ratio.numerator, ratio.denominator) > 2**53:
        return counts * interval
    return counts * float(ratio.numerator) / ratio.denominator


def count_until(interval: float, time: float) -> int:
    """How many positive multiples of the interval are at most `time`."""
    count = math.floor(time / interval) + 1
    while count > 0 and multiples(interval, count) > time:
        count -= 1
    return count


class Events:
    """Sudden changes at set times. The integrator stops at each, and starts afresh after it."""

    def after(self, time: float) -> float:
        """The time of the first event later than `time`, or infinity."""
        raise NotImplementedError

    def apply(self, time: float, log_abundances: Floats, resources: Floats) -> None:
        """Change the community in place. An absent species has ln N = -inf."""
        raise NotImplementedError

    def brings_species(self, time: float) -> bool:
        """Whether a species may still arrive later than `time`."""
        return False


class Arrivals(Events):
    times: Floats

    def after(self, time: float) -> float:
        return float(self.times.min(where=self.times > time, initial=np.inf))

    def brings_species(self, time: float) -> bool:
        return self.after(time) < np.inf


@dataclass
class Introductions(Arrivals):
    """Each species arrives at its own time, with its own inoculum."""

    times: Floats
    log_inocula: Floats

    def apply(self, time: float, log_abundances: Floats, resources: Floats) -> None:
        arriving = self.times == time
        log_abundances[arriving] = self.log_inocula[arriving]


@dataclass
class Transfers(Events):
    """Serial transfer: at every interval, one part of culture goes into fresh medium."""

    interval: float
    factor: float
    medium: Floats

    def after(self, time: float) -> float:
        return multiples(self.interval, count_until(self.interval, time) + 1)

    def apply(self, time: float, log_abundances: Floats, resources: Floats) -> None:
        log_abundances -= math.log(self.factor)
        self.refresh(resources)

    @property
    def loss(self) -> float:
        """The steady rate of loss that would dilute as much."""
        return math.log(self.factor) / self.interval

    def refresh(self, resources: Floats) -> None:
        """Mix the spent medium with fresh."""
        resources[:] = resources / self.factor + self.medium * (1 - 1 / self.factor)

    def is_due(self, time: float) -> bool:
        return time > 0 and multiples(self.interval, count_until(self.interval, time)) == time
