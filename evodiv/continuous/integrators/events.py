"""What befalls a community at set times."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from evodiv.model import Floats


def decimal(number: float) -> Fraction:
    """A number as it was typed."""
    return Fraction(repr(float(number)))


def multiples(interval: float, counts: Any) -> Any:
    """counts x interval, rounded so that three times 0.1 is 0.3."""
    ratio = decimal(interval)
    if max(ratio.numerator, ratio.denominator) > 2**53:
        return counts * interval
    return counts * float(ratio.numerator) / ratio.denominator


def count_until(interval: float, time: float) -> int:
    """How many positive multiples of the interval are at most `time`."""
    count = math.floor(time / interval) + 1
    while count > 0 and multiples(interval, count) > time:
        count -= 1
    return count


@dataclass(frozen=True)
class Rhythm:
    """Times a fixed interval apart, exact in decimals, so that those meant to coincide do."""

    first: Fraction
    every: Fraction = Fraction(0)
    count: float = 1

    def at(self, number: int) -> float:
        return float(self.first + number * self.every) if number < self.count else math.inf

    def passed(self, time: float) -> int:
        """How many of them are at most `time`."""
        if not self.every:
            return int(self.at(0) <= time)
        number = int(min(max((time - float(self.first)) // float(self.every) + 2, 0), self.count))
        while number > 0 and self.at(number - 1) > time:
            number -= 1
        return number

    def after(self, time: float) -> float:
        return self.at(self.passed(time))

    def last(self, time: float) -> float:
        """The latest that is at most `time`."""
        return self.at(passed - 1) if (passed := self.passed(time)) else -math.inf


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

    def bars(self, time: float) -> Any:
        """Which species are kept out just after `time`, whatever would feed them."""
        return False

    def conditions(self, time: float) -> Any:
        """The system just after `time`, if these events make it another."""
        return None

    def lasting(self, time: float) -> "Events | None":
        """What goes on from `time` if nothing new is begun."""
        return None

    def periods(self) -> list[Fraction]:
        """The intervals of the events that repeat for ever."""
        return []

    def losses(self) -> Any:
        """The steady rate of loss that would thin each species as much as those do."""
        return 0.0


class Arrivals(Events):
    times: Floats
    """When each species is due. Those due at 0 are part of the start."""

    def after(self, time: float) -> float:
        return float(self.times.min(where=self.times > max(time, 0), initial=np.inf))

    def brings_species(self, time: float) -> bool:
        return self.after(time) < np.inf

    def bars(self, time: float) -> Any:
        return self.times > max(time, 0)


@dataclass
class Introductions(Arrivals):
    """Each species arrives at its own time, with its own inoculum."""

    times: Floats
    log_inocula: Floats

    def apply(self, time: float, log_abundances: Floats, resources: Floats) -> None:
        arriving = self.times == time
        log_abundances[arriving] = np.logaddexp(log_abundances, self.log_inocula)[arriving]


@dataclass
class Transfers(Events):
    """Serial transfer: at every interval, one part of culture goes into fresh medium."""

    interval: float
    factor: float
    medium: Floats
    """NaN for a variable that a transfer leaves as it is."""
    living: bool = False
    """Whether the resources are logarithms."""
    offset: float = 0.0
    """How long before time 0 the intervals began to be counted."""
    medium_at: Callable[[float], Floats] | None = None
    """In place of `medium`, if doses change it."""

    def __post_init__(self) -> None:
        every = decimal(self.interval)
        self._rhythm = Rhythm(every - decimal(self.offset) % every, every, math.inf)

    def after(self, time: float) -> float:
        return self._rhythm.after(time)

    def apply(self, time: float, log_abundances: Floats, resources: Floats) -> None:
        log_abundances -= math.log(self.factor)
        levels = np.exp(resources) if self.living else resources
        self.refresh(levels, time)
        if self.living:
            with np.errstate(divide="ignore"):
                np.log(levels, out=resources)

    @property
    def loss(self) -> float:
        """The steady rate of loss that would dilute as much."""
        return math.log(self.factor) / self.interval

    def refresh(self, resources: Floats, time: float = 0.0) -> None:
        """Mix the spent medium with fresh."""
        medium = self.medium_at(time) if self.medium_at else self.medium
        mixed = resources / self.factor + medium * (1 - 1 / self.factor)
        np.copyto(resources, mixed, where=~np.isnan(medium))

    def is_due(self, time: float) -> bool:
        return self._rhythm.last(time) == time

    def lasting(self, time: float) -> Events:
        return self

    def periods(self) -> list[Fraction]:
        return [self._rhythm.every]

    def losses(self) -> Any:
        return self.loss
