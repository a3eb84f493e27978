"""The one reader of users' communities, matrices and vectors.

`text` decodes the file, `cells` splits it and `numerals` reads the numbers. What is left for this
module is to tell titles, names and row numbers from the data.
"""

import itertools
import os
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from evodiv.errors import InputError
from evodiv.inputs.cells import Row, Sheet
from evodiv.inputs.numerals import NumberReader, is_meant_as_number, is_number
from evodiv.inputs.text import read_text
from evodiv.model import Floats, Names

_INDEX_HEADING = re.compile(r"|index|id|row|#|unnamed: 0(\.\d+)?|\.\.\.1", re.IGNORECASE)
_NAME_HEADING = re.compile(r"names?|species|resources?|consumers?|labels?", re.IGNORECASE)
_UNIT = re.compile(r"-|\(.*\)|\[[^,]*\]")
_TOTAL = re.compile(r"(grand )?totals?:?|sums?:?", re.IGNORECASE)


def read_rows(path: str | os.PathLike[str]) -> tuple[Floats, Names | None, Names | None]:
    """Read rows of numbers, with the names of rows and columns if the file has them."""
    sheet = Sheet(read_text(path), path)
    above, rows = _split_at_data(sheet)
    first = next(rows)
    headings = _headings(sheet, above, first)
    label_columns = _label_columns(headings, first)

    numbers = NumberReader(path)
    values = array("d")
    labels: list[str] = []
    for row in itertools.chain([first], rows):
        _check_width(sheet, row)
        values.extend(numbers.row(row.cells[label_columns:], row.line))
        if label_columns:
            labels.append(row.cells[label_columns - 1])
    numbers.check_decimal_mark(usual="," if sheet.separator == ";" else ".")
    matrix = np.frombuffer(values).reshape(-1, sheet.width - label_columns)

    if headings is None:
        if label_columns:
            _check_not_numbers(sheet, labels, first)
        else:
            matrix = matrix[_unmarked_numbering(sheet)]
        return matrix, _row_names(sheet, labels, ""), None
    corner = headings[label_columns - 1]
    if label_columns and not _is_label_heading(corner):
        _check_not_numbers(sheet, labels, first)
    names = _column_names(sheet, headings[label_columns:], above[-1])
    return matrix, _row_names(sheet, labels, corner), names


def _split_at_data(sheet: Sheet) -> tuple[list[Row], Iterator[Row]]:
    """The titles, comments and header, and then the rows of data."""
    rows = iter(sheet)
    above = list(itertools.islice(rows, _lines_above_plain_header(sheet)))
    for row in rows:
        if row.is_comment or len(row.cells) != sheet.width or not _is_data(row):
            above.append(row)
            continue
        if plain := [earlier for earlier in above if not earlier.is_comment]:
            above = plain
        if len(above) > 1 and len(above[-2].cells) == sheet.width and _is_units(above[-1]):
            above = above[:-1]
        _check_not_spoilt_data(sheet, above)
        return above, itertools.chain([row], (row for row in rows if not row.is_comment))
    raise InputError(f"{sheet.source} has no rows of numbers below its header. Add them.")


def _is_units(row: Row) -> bool:
    named_blanks = set(row.cells[1:]) == {"-"} and row.cells[0] not in ("", "-")
    numbers = any(map(is_number, row.cells))
    return any(map(_UNIT.fullmatch, row.cells)) and not (numbers or named_blanks)


def _check_not_spoilt_data(sheet: Sheet, above: list[Row]) -> None:
    """Words in the first row of data must not make it the header, and so lose it."""
    full = [row for row in above[-2:] if len(row.cells) == sheet.width and not row.is_comment]
    if not full or full[-1] is not above[-1] or _is_label_heading(full[-1].cells[0]):
        return
    row = full[-1]
    below_a_header = len(full) > 1 and _is_label_heading(full[0].cells[0])
    if below_a_header or any(map(is_number, row.cells)):
        word = next(cell for cell in reversed(row.cells) if not is_number(cell))
        raise InputError(
            f"{sheet.source}, line {row.line}: {word!r} is not a number, but its line looks like "
            "data. Correct it or, if the line is the header, begin it with 'name'."
        )


def _lines_above_plain_header(sheet: Sheet) -> int:
    """Above a line of words and a line of numbers, even "Generation 1000" is a title."""
    for count, (upper, lower) in enumerate(itertools.pairwise(itertools.islice(sheet, 20))):
        if is_meant_as_number(upper.cells[0]):
            break
        if all(map(is_number, lower.cells)) and not any(map(is_meant_as_number, upper.cells)):
            return count
    return 0


def _is_data(row: Row) -> bool:
    """Whether a row is mostly numbers. One with a slip in it must not pass for a header."""
    first, *others = row.cells
    if not others:
        return is_meant_as_number(first)
    if _is_label_heading(first) and (
        _is_numbering(others) or not all(map(is_meant_as_number, others))
    ):
        return False
    return 2 * sum(map(is_meant_as_number, row.cells)) >= len(row.cells)


def _headings(sheet: Sheet, above: list[Row], first: Row) -> list[str] | None:
    """One heading for each column of the file, or None if nothing but titles is above the data."""
    if not above:
        return None
    header = above[-1]
    cells = header.cells
    if header.is_comment:  # as NumPy writes it
        fits = len(cells) == sheet.width > 1 and not any(map(is_meant_as_number, cells))
        return cells if fits else None
    if len(cells) == sheet.width:
        return cells
    if _is_data(header) and (len(cells) > 1 or is_number(cells[0])):
        _check_width(sheet, header)
    is_title = len(cells) == 1 and not (header.text[0] == first.text[0] == '"')
    label = first.cells[0]
    if len(cells) == sheet.width - 1 and not is_title and (label.isdigit() or not is_number(label)):
        return ["", *cells]  # R gives the row names no heading
    if is_title or first.line > header.line + 1:
        for row in above:
            if all(map(is_number, row.cells)):
                _check_width(sheet, row)
        return None
    raise InputError(
        f"{sheet.source}, line {header.line}: the header has {len(cells)} names, but the rows have "
        f"{sheet.width} cells. Give one name a column, and quote names that hold the separator. "
        "If the line is a title, start it with #."
    )


def _label_columns(headings: list[str] | None, first: Row) -> int:
    """How many leading columns hold row names or numbers. Each pass through pandas may add one."""
    count = 0
    for heading, cell in zip(headings or [], first.cells[:-1], strict=False):
        if not _is_label_heading(heading) or (count and not _is_whole(first.cells[count - 1])):
            break
        if not heading or _is_whole(cell) or not is_number(cell):
            count += 1
        else:
            break
    named = count < len(first.cells) - 1 and not is_meant_as_number(first.cells[count])
    if named and (not count or _is_whole(first.cells[count - 1])):
        return count + 1
    quoted_number = first.text.startswith('"1"') and first.text.count('"') == 2
    return count or int(quoted_number and len(first.cells) > 1)


def _is_label_heading(heading: str) -> bool:
    return bool(_INDEX_HEADING.fullmatch(heading) or _NAME_HEADING.fullmatch(heading))


def _is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def _is_numbering(
    labels: Sequence[str], pattern: str = "{}", starts: Sequence[int] = (0, 1)
) -> bool:
    return any(
        all(label == pattern.format(i) for i, label in enumerate(labels, start)) for start in starts
    )


def _check_width(sheet: Sheet, row: Row) -> None:
    if len(row.cells) != sheet.width:
        raise InputError(
            f"{sheet.source}, line {row.line}: {row.text[:60]!r} has {len(row.cells)} filled "
            f"cell(s), but the other rows have {sheet.width}. Give every row the same number, "
            "or start the line with # to leave it out."
        )


def _check_not_numbers(sheet: Sheet, labels: list[str], first: Row) -> None:
    """A slip in the first cell must not turn a column of numbers into names."""
    numeric = [label for label in labels if is_number(label)]
    if numeric and not _is_numbering(labels):
        raise InputError(
            f"{sheet.source}, line {first.line}: {labels[0]!r} is not a number, but {numeric[0]!r} "
            "below it is. Correct it or, if this column holds names, give it the heading 'name'."
        )


def _unmarked_numbering(sheet: Sheet) -> tuple[slice, slice]:
    """The part of a bare matrix that is data, since pandas may have put 0, 1, 2 above or beside it.

    pandas writes every float with a point or an exponent, which sets its numbering apart.
    """

    def rows() -> Iterator[Row]:
        return _split_at_data(sheet)[1]

    top = next(rows())
    everything = slice(None)
    if _is_numbering(top.cells, starts=[0]):
        rest = (cell for row in itertools.islice(rows(), 1, None) for cell in row.cells)
        if _numbers_the_rest(sheet, f"line {top.line}", sheet.width, rest):
            return slice(1, None), everything
    elif top.cells[0] == "0":
        side = [row.cells[0] for row in rows()]
        rest = (cell for row in rows() for cell in row.cells[1:])
        numbered = len(side) > 1 and _is_numbering(side)
        if numbered and _numbers_the_rest(sheet, "the first column", len(side), rest):
            return everything, slice(1, None)
    return everything, everything


def _numbers_the_rest(sheet: Sheet, where: str, length: int, rest: Iterator[str]) -> bool:
    whole = {_is_whole(cell.lstrip("-")) for cell in rest}
    if whole == {False} and length > 2:
        return True
    if whole == {False} or (whole == {True} and length > 2):
        raise InputError(
            f"{sheet.source}: {where} counts up from 0, so it may be data or pandas' numbering. "
            "If it is data, write its first number as 0.0. If not, delete it, or save with "
            "header=False, index=False."
        )
    return False


def _row_names(sheet: Sheet, labels: list[str], heading: str) -> tuple[str, ...] | None:
    # Sorting or filtering leaves row numbers in any order.
    numbers = all(map(_is_whole, labels)) and not _NAME_HEADING.fullmatch(heading)
    if numbers or _is_numbering(labels) or _is_numbering(labels, "[{},]"):
        return None
    return _distinct(sheet, labels, "row")


def _column_names(sheet: Sheet, headings: list[str], header: Row) -> tuple[str, ...] | None:
    defaults = ["{}", "V{}", "[,{}]", "Var{}", "Column{}"]
    if header.text.startswith('"'):  # R quotes its defaults; a bare X1 may be a trait
        defaults += ["X{}", "x"]
    if any(_is_numbering(headings, pattern) for pattern in defaults):
        return None
    return _distinct(sheet, headings, "column")


def _distinct(sheet: Sheet, names: list[str], kind: str) -> tuple[str, ...]:
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in names]
    if len(names) > 2 and _TOTAL.fullmatch(names[-1]):
        raise InputError(
            f"{sheet.source}: the last {kind}, {names[-1]!r}, looks like a sum of the others. "
            "Delete it or, if it is data, rename it."
        )
    if "" in names:
        raise InputError(
            f"{sheet.source}: {kind} {names.index('') + 1} has no name. Name every {kind} or none."
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{sheet.source}: {count} {kind}s are named {name!r}. Give each its own name."
        )
    return tuple(names)
