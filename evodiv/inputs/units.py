"""Lengths of time and amounts of memory, as people type and read them."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator

_SECONDS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {
    **{prefix + end: 1000**n for n, prefix in enumerate("kmgt", 1) for end in ("", "b")},
    **{prefix + "ib": 1024**n for n, prefix in enumerate("kmgt", 1)},
}
_AMOUNT = r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]*)\s*"


def seconds(value: object) -> float:
    """Read 90, 90s, 30m, 1h30m, 2d or [DAYS-]HH:MM:SS. Raises ValueError with the remedy."""
    text = str(value).lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        text = "{}d{}h{}m{}s".format(*clock.groups("0"))
    terms = re.findall(_AMOUNT, text)
    known = all(unit in _SECONDS and (unit or len(terms) == 1) for _, unit in terms)
    if terms and known and not re.sub(_AMOUNT, "", text):
        total = sum(float(amount) * _SECONDS[unit] for amount, unit in terms)
        if math.isfinite(total):
            return total
    raise ValueError("give seconds, or a time such as 90s, 30m, 1h30m or 12:00:00")


def size(value: object) -> float:
    """Read 500MB, 4G or 4GiB as bytes. Raises ValueError with the remedy."""
    match = re.fullmatch(_AMOUNT, str(value).lower())
    if not match or match[2] not in _BYTES or float(match[1]) == 0:
        raise ValueError("give an amount with its unit, such as 500MB or 4GB")
    return float(match[1]) * _BYTES[match[2]]


def number(value: float) -> str:
    """A reading of the clock, for people."""
    return f"{int(value):,}" if float(value).is_integer() else f"{value:,.6g}"


def duration(seconds: float) -> str:
    """A length of time, for people."""
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min {seconds:02d} s"


Seconds = Annotated[float, BeforeValidator(seconds)]
