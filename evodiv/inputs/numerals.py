"""Numbers as people and programs spell them: 0.5, 0,5, 5E-1, and Fortran's 5.D-1 and 5.0-100."""

import math
import re
from collections.abc import Callable, Sequence

from evodiv.errors import InputError

_NUMBER = re.compile(
    r"[-+−]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?|\d*\.\d+[-+]\d{3})", re.ASCII
)
_EXPONENT_WITHOUT_LETTER = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")
_TO_PYTHON = str.maketrans("dD,−", "ee.-")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+−]?\d{1,3}(?:[.,'’_\s]\d{3})+(?:[.,]\d+)?")
_FAILED_NUMBER = re.compile(
    r"[-+−]?(?:[.,]?\d[-+.,'’_%\s\ded]*|nan?|n/a|null|none|inf(?:inity)?)|\*+|#\S+[!?]|#n/a|",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_meant_as_number(cell: str) -> bool:
    """Whether a cell is a number, or a missing or mangled one, rather than a name."""
    return is_number(cell) or _FAILED_NUMBER.fullmatch(cell) is not None


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def value_of(cell: str) -> float:
    """Of a cell that `is_number`."""
    return float(_EXPONENT_WITHOUT_LETTER.sub("e", cell.translate(_TO_PYTHON)))


class NumberReader:
    """Reads the numbers of one file, which must agree on their decimal mark.

    `place` names a line. `column` names the cell at an index of a row, and may add a remedy.
    """

    def __init__(self, place: Callable[[int], str], column: Callable[[int, str], str]) -> None:
        self.place, self.column = place, column
        self._first: dict[str, tuple[int, str]] = {}
        self._surely_decimal: set[str] = set()

    def row(self, cells: Sequence[str], line: int) -> list[float]:
        text = "".join(cells)
        for mark in ".,":
            if mark not in self._surely_decimal and mark in text:
                self._note(mark, [cell for cell in cells if mark in cell], line)
        if text.isascii() and "_" not in text:  # float() takes more spellings than we do
            try:
                values = [float(cell) for cell in cells]
            except ValueError:
                pass
            else:
                if math.isfinite(sum(values)):
                    return values
        return [self._number(cell, line, index) for index, cell in enumerate(cells)]

    def check_decimal_mark(self, usual: str) -> None:
        """After the last row, refuse a mark that may as well have separated thousands."""
        if len(self._first) == 2:
            (line, cell), (other_line, other) = self._first[","], self._first["."]
            raise InputError(
                f"{self.place(line)}: {cell!r} has a comma, but {other!r} on line "
                f"{other_line} has a point. Use one decimal mark and no thousands separators."
            )
        for mark in self._first.keys() - self._surely_decimal - {usual}:
            line, cell = self._first[mark]
            raise InputError(
                f"{self.place(line)}: {cell!r} is ambiguous, since {mark!r} may be a "
                f"decimal mark or a thousands separator. Write {cell.replace(mark, usual)} or "
                f"{cell.replace(mark, '')}, and the other numbers likewise."
            )

    def _note(self, mark: str, cells: list[str], line: int) -> None:
        self._first.setdefault(mark, (line, cells[0]))
        if not all(map(_MAY_BE_THOUSANDS.fullmatch, cells)):
            self._surely_decimal.add(mark)

    def _number(self, cell: str, line: int, index: int) -> float:
        if is_number(cell):
            if math.isfinite(value := value_of(cell)):
                return value
            fault, remedy = f"{cell!r} is too large", "Use numbers below 1e308."
        elif not cell:
            fault, remedy = "a cell is empty", "Give a number in every cell, 0 included."
        elif _GROUPED.fullmatch(cell):
            fault, remedy = f"{cell!r} has thousands separators", "Remove them."
        elif cell.startswith("="):
            fault = f"{cell[:40]!r} is a formula without a stored result"
            remedy = "Open the file in a spreadsheet, and save it again."
        else:
            fault = f"{cell[:40]!r} is not a finite number"
            remedy = "Write one such as 0.25 or 1e-12."
        raise InputError(f"{self.place(line)}: {fault}, in {self.column(index, remedy)}")
