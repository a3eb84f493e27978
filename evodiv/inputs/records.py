"""Reads a list of records, such as events, from a table with a named column for each field."""

import csv
import io
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from evodiv.errors import InputError
from evodiv.inputs.numerals import NumberReader
from evodiv.inputs.text import read_text

_MISSING = ("", "NA", "NaN", "nan")


class Records:
    """In the annotation of a key, it says that the key also takes the path of such a table."""


def read_records(source: Any, folder: Path, numeric: tuple[str, ...]) -> tuple[list[Any], Path]:
    """The records of a file, a DataFrame or a list, and the folder that their paths start from.

    Empty cells are left out. Those of the `numeric` columns become numbers if they begin like one.
    """
    if isinstance(source, str | PathLike):
        path = folder / Path(source).expanduser()
        return _from_file(path, numeric), path.parent
    if hasattr(source, "columns"):
        cells = source.astype(object).where(source.notna(), None).to_dict("records")
        return [{k: v for k, v in row.items() if v is not None} for row in cells], folder
    if isinstance(source, list | tuple):
        return list(source), folder
    if isinstance(source, Mapping):
        return [source], folder
    raise ValueError("give a list of tables such as {time = 1, ...}, or a CSV file with a header")


def _from_file(path: Path, numeric: tuple[str, ...]) -> list[dict[str, Any]]:
    lines = ["" if line.lstrip().startswith("#") else line for line in read_text(path).split("\n")]
    separator = max("\t;,", key=next((line for line in lines if line.strip()), "").count)
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
    rows = [(line, cells) for line, cells in rows if any(cells)]
    header = [name.lower() for name in rows[0][1]] if rows else []
    if not set(header) & set(numeric) or len(set(filter(None, header))) < sum(map(bool, header)):
        raise InputError(
            f"{path} must begin with a header that names each column once, such as {numeric[0]}, "
            "with commas, semicolons or tabs between the names."
        )
    numbers, records = NumberReader(path), []
    for line, cells in rows[1:]:
        record: dict[str, Any] = {}
        for place, cell in enumerate(cells):
            name = header[place] if place < len(header) else None
            if cell in _MISSING or (name == "" and not place):  # R and pandas number their rows
                continue
            if not name:
                raise InputError(f"{path}, line {line}: {cell!r} is in a column without a name.")
            is_number = name in numeric and cell[0] in "0123456789+-−.," and "/" not in cell
            record[name] = numbers.row([cell], line)[0] if is_number else cell
        records.append(record)
    numbers.check_decimal_mark(usual="," if separator == ";" else ".")
    return records
