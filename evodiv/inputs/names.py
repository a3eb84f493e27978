"""The one rule by which names in tables are matched, and how they survive a spreadsheet."""

import ast
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from evodiv.inputs.numerals import is_number, is_whole, value_of
from evodiv.model import Names

_FORMULA = re.compile(r"'*[=+@\t\r-]")
# What pandas, R, MATLAB and Excel call rows and columns that have no names.
DEFAULTS = ("{}", "V{}", "[,{}]", "[{},]", "Var{}", "Column{}")
_DEFAULTS_OF_R = ("X{}", "x")


class Labels(NamedTuple):
    """What stands beside the rows of a table, or above its columns."""

    texts: Names
    certain: bool = True
    """Whether they are names. Otherwise they may only number the rows, as an index does."""
    headed: bool = False
    """Whether such numbers stand under a heading of names, such as OTU."""


def is_numbering(labels: Sequence[str], *patterns: str) -> bool:
    """Whether labels count up from 0 or 1."""
    return any(
        all(label == pattern.format(i) for i, label in enumerate(labels, start))
        for pattern in patterns or (*DEFAULTS, *_DEFAULTS_OF_R)
        for start in (0, 1)
    )


def is_shuffled_numbering(labels: Sequence[str]) -> bool:
    return all(map(is_whole, labels)) and is_numbering(sorted(labels, key=int))


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def innermost(levels: Sequence[Sequence[str]]) -> Names:
    """One name from several levels of labels: the last level if it tells them apart, else all."""
    if len(set(levels[-1])) == len(levels[-1]):
        return tuple(levels[-1])
    return tuple("/".join(filter(None, parts)) for parts in zip(*levels, strict=True))


def places(names: Sequence[str], among: Sequence[str]) -> list[int | None]:
    """Where each name is, or None. Other spellings count only where they single out one pair."""
    found: list[int | None] = [None] * len(names)
    for spelling in _SPELLINGS:
        if None not in found:
            break
        taken = set(found)
        ours, theirs = defaultdict(list), defaultdict(list)
        for k, name in enumerate(names):
            if found[k] is None:
                ours[spelling(name)].append(k)
        for k, name in enumerate(among):
            if k not in taken:
                theirs[spelling(name)].append(k)
        for key, (first, *others) in ours.items():
            if not others and len(theirs.get(key, ())) == 1:
                found[first] = theirs[key][0]
    return found


def _levels(name: str) -> list[str]:
    """A DataFrame's label of two levels is known as "('F0', 'S0')"."""
    if name.startswith("(") and name.endswith(")") and len(name) < 1000:
        try:
            return [tidy(str(level)) for level in ast.literal_eval(name)]
        except (ValueError, SyntaxError, TypeError):
            pass
    return [tidy(name)]


def _as_written(name: str) -> str:
    """7, 7.0 and 007 are one number, as they are to a spreadsheet."""
    text = "/".join(_levels(name))
    return repr(value_of(text)) if is_number(text) and len(text) < 16 else text


def _as_identifier(name: str) -> str:
    """R and MATLAB replace what is not a letter or digit, and put an X before a leading digit."""
    text = re.sub(r"[\W_]", ".", "/".join(_levels(name)))
    return re.sub(r"^[Xx](?=[\d.])", "", text)


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    _as_written,
    _as_identifier,
    lambda name: _as_identifier(_levels(name)[-1]),
)


def escaped(cell: Any) -> Any:
    """With an apostrophe before any text that a spreadsheet would take for a formula."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not is_number(cell)
    return f"'{cell}" if is_formula else cell


def unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and escaped(cell[1:]) == cell else cell
