"""One way to read a table. A file may allow several, among which `evidence` chooses."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

from evodiv.inputs.names import Labels
from evodiv.model import Floats


class Standing(IntEnum):
    """How a reading stands against the plain one, by the look of the file alone."""

    PLAIN = 0
    RIVAL = 1
    """As likely. If nothing else decides, the file is refused."""
    DOUBT = 2
    """Less likely. If nothing else decides, the plain one is taken with a warning."""
    SHAPE = 3
    """Only if the plain one cannot be what the key takes, or if another table has its names."""
    NAMES = 4
    """Only if another table has its names."""


class Contents(NamedTuple):
    values: Floats
    left_out: list[str]
    """Every line and column that is neither a name nor a value."""
    alarms: list[str] = []
    """Those of them that could be data."""


@dataclass(frozen=True, eq=False)
class Reading:
    source: str
    shape: tuple[int, int]
    labels: tuple[Labels | None, Labels | None]
    load: Callable[[], Contents]
    """Faults in the cells are found only here, since another reading may not have them."""
    standing: Standing = Standing.PLAIN
    choices: dict[str, str] = field(default_factory=dict)
    """The options that say this reading outright, and what each makes of the file."""

    def transposed(self) -> "Reading":
        def load() -> Contents:
            contents = self.load()
            return contents._replace(values=contents.values.T)

        return replace(self, shape=self.shape[::-1], labels=self.labels[::-1], load=load)
