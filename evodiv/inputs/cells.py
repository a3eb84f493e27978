"""Splits the lines of a user's table into cells, having found what separates them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from evodiv.errors import InputError
from evodiv.inputs.numerals import is_meant_as_number, is_number

# In order of preference, where two explain a file equally well. A space stands for any blanks.
_SEPARATORS = "\t;|, "
_EXCEL_HINT = re.compile(r'"?sep=.?"?[,;\s]*', re.IGNORECASE)
_BLANK = re.compile(r'[\s,;|"]*')
_COMMENT = re.compile(r"\s*(?:#(?!N/A|\S+[!?])|%\s)[#\s]*")
_PADDING = " \t\xa0\u200b\u202f\u3000"
_SAMPLE_LINES = 20
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str
    is_comment: bool


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines of a text. A quoted name that a spreadsheet wrapped over several is joined."""
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not _COMMENT.match(line):
            parts, is_open = [line], True
            while is_open and (following := next(lines, None)):
                parts.append(following[1])
                is_open = following[1].count('"') % 2 == 0
            line = " ".join(parts)
        yield number, line


class Sheet:
    """The rows of a text that hold anything, without padding or empty margins."""

    def __init__(self, text: str, source: object) -> None:
        self.source = source
        self._lines = [
            (number, line)
            for number, line in _numbered_lines(text)
            if not _BLANK.fullmatch(line) and not _EXCEL_HINT.fullmatch(line)
        ]
        # Titles are at the top, so the last lines show best what the rows are like.
        sample = [line for _, line in self._lines if not _COMMENT.match(line)][-_SAMPLE_LINES:]
        self.separator = max(_SEPARATORS, key=lambda mark: self._fit(sample, mark))
        if self.separator == "," and self._is_one_column_with_decimal_commas():
            self.separator = ";"
        rows = [self._split(line, self.separator) for line in sample]
        rows = [cells for cells in rows if any(map(is_number, cells))]
        if not rows:
            raise InputError(
                f"{source} has no rows of numbers. Give one row a line, with commas, semicolons, "
                "tabs or spaces between the numbers."
            )
        self._margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in rows)
        widths = Counter(len(cells) - self._margin for cells in rows)
        self.width = max(widths, key=lambda width: (widths[width], width))

    def __iter__(self) -> Iterator[Row]:
        for number, line in self._lines:
            comment = _COMMENT.match(line)
            cells = self._split(line[comment.end() :] if comment else line, self.separator)
            if not any(cells[: self._margin]):
                cells = cells[self._margin :]
            if cells:
                yield Row(number, cells, line.strip(), comment is not None)

    def _split(self, line: str, separator: str) -> list[str]:
        if separator == " ":
            line = line.replace("\t", " ").replace("\xa0", " ").strip()
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if separator == " " else separator)
        cells = [cell.strip(_PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _fit(self, sample: list[str], separator: str) -> tuple[int, int]:
        """How many numbers a separator reveals: in sound rows, and failing that anywhere."""
        sound = anywhere = 0
        for line in sample:
            cells = list(itertools.dropwhile("".__eq__, self._split(line, separator)))[:50]
            count = sum(map(is_number, cells))
            anywhere += count
            sound += count if all(cell and is_meant_as_number(cell) for cell in cells[1:]) else 0
        return sound, anywhere

    def _is_one_column_with_decimal_commas(self) -> bool:
        """Whether lines such as 0,25 are single numbers. Without a sign of that, they are two."""
        lines = [line.strip() for _, line in self._lines if not _COMMENT.match(line)]
        first = next((i for i, line in enumerate(lines) if is_number(line)), len(lines))
        above, rows = lines[:first], lines[first:]
        if not rows or not all(is_number(line) and "." not in line for line in rows):
            return False
        if above and "," in above[-1]:
            return False
        return bool(above) or any(re.search(r"^[^,]*$|,0\d|,\d+[eE]|^-0,", line) for line in rows)
