"""Reads a list of records, such as events, from a table with a named column for each field."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evodiv.errors import InputError
from evodiv.inputs.cells import Sheet
from evodiv.inputs.formats import sheet_of
from evodiv.inputs.framing import NOTES_HEADING
from evodiv.inputs.names import unescaped
from evodiv.inputs.numerals import NumberReader, is_meant_as_number
from evodiv.inputs.options import file_and_options, is_file
from evodiv.inputs.table import tell_read
from evodiv.inputs.text import read_bytes

_MISSING = ("NA", "NaN", "nan")


class Records:
    """In the annotation of a key, it says that the key also takes the path of such a table."""


def read_records(
    key: str, source: Any, folder: Path, numeric: tuple[str, ...]
) -> tuple[list[Any], Path]:
    """The records of a file, a DataFrame or a list, and the folder that their paths start from.

    Empty cells are left out. Those of the `numeric` columns become numbers if they begin like one.
    """
    if is_file(source):
        path, options = file_and_options(source, folder)
        options.refuse(path, "header", "names", "columns", "rows", "transpose", "comments")
        sheet = sheet_of(path, read_bytes(path), options, separators=",\t;")
        return _from_sheet(key, sheet, numeric), path.parent
    if hasattr(source, "columns"):
        cells = source.astype(object).where(source.notna(), None).to_dict("records")
        return [{k: v for k, v in row.items() if v is not None} for row in cells], folder
    if isinstance(source, list | tuple):
        return list(source), folder
    if isinstance(source, Mapping):
        return [source], folder
    raise ValueError("give a list of tables such as {time = 1, ...}, or a CSV file with a header")


def _from_sheet(key: str, sheet: Sheet, numeric: tuple[str, ...]) -> list[dict[str, Any]]:
    rows = [row for row in sheet.rows if not row.is_comment]
    start = next((k for k, row in enumerate(rows) if numeric[0] in map(str.lower, row.cells)), None)
    header = [] if start is None else [name.lower() for name in rows[start].cells]
    if start is None or len(set(filter(None, header))) < sum(map(bool, header)):
        raise InputError(
            f"{sheet.source} needs a header that names each column once, such as {numeric[0]}, "
            "with commas, semicolons or tabs between the names."
        )
    where, records = "", []
    numbers = NumberReader(sheet.place, lambda _, remedy: f"{where}. {remedy}")
    for row in rows[start + 1 :]:
        record: dict[str, Any] = {}
        for column, cell in enumerate(row.cells):
            name = header[column] if column < len(header) else None
            missing = not cell or (cell in _MISSING and not row.is_marked(column))
            numbering = name == "" and not column  # as R and pandas write it
            if missing or numbering or NOTES_HEADING.fullmatch(name or ""):
                continue
            where = f"{sheet.column(column)} ({name})"
            if not name:
                raise InputError(
                    f"{sheet.place(row.line)}: {cell!r} is in a column without a name."
                )
            is_value = name in numeric and is_meant_as_number(cell)
            record[name] = numbers.row([cell], row.line)[0] if is_value else unescaped(cell)
        records.append(record)
    if not records:
        raise InputError(f"{sheet.source} has no rows below its header. Add them.")
    if sheet.separator:
        numbers.check_decimal_mark(usual="," if sheet.separator == ";" else ".")
    used = {row.line for row in rows[start:]}
    left_out = [f"{sheet.unit} {r.line} ({r.shown()})" for r in sheet.rows if r.line not in used]
    left_out += [
        f"{sheet.column(j)} ({name})"
        for j, name in enumerate(header)
        if NOTES_HEADING.fullmatch(name)
    ]
    rest = f"left out {', '.join(left_out)}" if left_out else "nothing left out"
    tell_read(
        key, f"{sheet.source}: {len(records)} rows of {', '.join(filter(None, header))}; {rest}"
    )
    return records
