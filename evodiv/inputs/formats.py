"""The readings of whatever a user gives: text, a workbook, an array file, Parquet or a DataFrame.

Nothing in a file is executed or unpickled, and sizes are checked before anything is unpacked.
"""

import contextlib
import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from evodiv.errors import InputError
from evodiv.inputs import reader
from evodiv.inputs.cells import Sheet, TextSheet, typed_row
from evodiv.inputs.framing import NAME_HEADING, is_label_heading
from evodiv.inputs.names import Labels, is_numbering
from evodiv.inputs.options import Options, find_columns
from evodiv.inputs.reading import Contents, Reading
from evodiv.inputs.text import MAX_FILE_BYTES, check_size, decoded, read_bytes

MAX_VALUES = MAX_FILE_BYTES // 8
_ENCODING_HINT = 'name its encoding, as in {file = "...", encoding = "cp1251"}, or '


def file_readings(path: Path, options: Options) -> list[Reading]:
    content = read_bytes(path)
    if content.startswith((b"\x93NUMPY", b"MATLAB")) or _is_archive_of(content, ".npy"):
        options.refuse(path, "encoding", "comments")
        with _damage(path):
            found = [_from_arrays(path, content, options)]
    elif content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        options.refuse(path, "encoding", "comments", "sheet", "variable", "header")
        with _damage(path):
            frame = _parquet(path, content)
        found = frame_readings(frame, str(path), options)
    else:
        found = reader.readings(sheet_of(path, content, options), options)
    return [reading.transposed() for reading in found] if options.transpose else found


def sheet_of(path: Path, content: bytes, options: Options, separators: str = "") -> Sheet:
    """With `separators`, a text's first line decides among those."""
    options.refuse(path, "variable")
    if _is_archive_of(content, "xl/workbook.xml"):
        options.refuse(path, "encoding", "comments")
        with _damage(path):
            return _workbook(path, content, options.sheet)
    for start, kind in ((b"PK\x03\x04", "an archive"), (b"\xd0\xcf\x11\xe0", "an old workbook")):
        if content.startswith(start):
            raise InputError(
                f"{path} is {kind}, or is damaged or protected. Save it as .xlsx or as CSV."
            )
    options.refuse(path, "sheet")
    text = decoded(path, content, options.encoding, _ENCODING_HINT)
    first = next((line for line in io.StringIO(text) if line.strip()[:1] not in "#"), "")
    return TextSheet(text, path, max(separators, key=first.count) if separators else None)


def _is_archive_of(content: bytes, ending: str) -> bool:
    with contextlib.suppress(zipfile.BadZipFile, NotImplementedError, ValueError):
        names = zipfile.ZipFile(io.BytesIO(content)).namelist() if content[:2] == b"PK" else []
        return any(name.endswith(ending) for name in names)
    return False


@contextlib.contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own kinds
        raise InputError(f"{path} cannot be read ({error}). Save it again, or as CSV.") from None


def _check_unpacked(path: Path, content: bytes) -> None:
    """A member cannot unpack to more than the size that it declares."""
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    check_size(f"{path}, unpacked,", sum(member.file_size for member in members))


def _check_count(path: Path, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{path} holds over {MAX_VALUES:,} values, which is the limit. Check that it is the "
            "right file."
        )


def _chosen(path: Path, key: str, given: Any, names: list[str], candidates: list[str]) -> str:
    """The sheet or variable that was asked for, or the only one that could be meant."""
    if given is None and len(candidates) == 1:
        return candidates[0]
    if str(given) in names and given is not None:
        return str(given)
    if isinstance(given, int) and 1 <= given <= len(names):
        return names[given - 1]
    if not (candidates or given):
        raise InputError(f"{path} has no {key} with numbers in it.")
    fault = f"has no {key} {given!r}" if given else f"has {len(candidates)} {key}s"
    raise InputError(
        f"{path} {fault}. Choose from {', '.join(map(repr, candidates or names))}, as in "
        f'{{file = "{path.name}", {key} = "{(candidates or names)[0]}"}}.'
    )


def _workbook(path: Path, content: bytes, wanted: int | str | None) -> Sheet:
    from openpyxl import load_workbook

    _check_unpacked(path, content)

    def rows(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
        book[name].reset_dimensions()  # some programs store wrong ones
        count = 0
        for row in book[name].iter_rows(values_only=True):
            _check_count(path, count := count + len(row) + 1)
            yield row

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
        book, formulas = (
            load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)
            for results in (True, False)
        )
        names = [sheet.title for sheet in book.worksheets]
        filled = [n for n in names if any(v is not None for row in rows(formulas, n) for v in row)]
        name = _chosen(path, "sheet", wanted, names, filled)
        values = list(rows(book, name))
        if any(None in row for row in values):  # perhaps a formula that was never worked out
            pairs = zip(values, rows(formulas, name), strict=False)
            values = [
                tuple(f if v is None else v for v, f in zip(*pair, strict=False)) for pair in pairs
            ]
    typed = (typed_row(line, row) for line, row in enumerate(values, 1))
    return Sheet(f"{path}, sheet {name!r}", [row for row in typed if row.size])


def _parquet(path: Path, content: bytes) -> Any:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    meta = file.metadata
    _check_count(path, meta.num_rows * meta.num_columns)
    groups = (meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
    check_size(f"{path}, unpacked,", sum(groups))
    return file.read(use_threads=False).to_pandas(use_threads=False)


def _from_arrays(path: Path, content: bytes, options: Options) -> Reading:
    """`names` and `header` may be variables that hold names."""
    variables, fetch = _variables(path, content)
    if not variables:
        options.refuse(path, "sheet", "variable")
    numeric = [name for name, is_numeric in variables.items() if is_numeric]
    given = options.variable or options.sheet
    name = _chosen(path, "variable", given, list(variables), numeric) if variables else ""
    source, values = f"{path}, variable {name!r}" if name else str(path), fetch(name)
    if values.dtype.names and values.ndim == 1:
        import pandas as pd

        return frame_readings(pd.DataFrame(values), source, options)[0]
    if values.dtype.kind not in "biuf" or values.ndim > 2 or not values.size:
        raise InputError(
            f"{source} holds {values.dtype.name} values of shape {values.shape}. Save a vector or "
            "a matrix of real numbers."
        )
    values = values.reshape(len(np.atleast_1d(values)), -1)
    labels: list[Labels | None] = []
    for key, size in zip(("names", "header"), values.shape, strict=True):
        if not (holder := getattr(options, key)):
            labels.append(None)
            continue
        if str(holder) not in variables:
            raise InputError(f"{key} = {holder!r}: give a variable of {path} that holds names.")
        texts = tuple(_text(item) for item in np.ravel(fetch(holder)))
        if len(texts) != size:
            raise InputError(
                f"{key} = {holder!r} has {len(texts)} names, and {source} needs {size}."
            )
        labels.append(Labels(texts))
    return _cropped(source, values, labels[0], labels[1], options)


def _text(item: Any) -> str:
    value = np.ravel(item)[0].item() if np.size(item) else ""
    return value.strip() if isinstance(value, str) else repr(value).removesuffix(".0")


def _variables(path: Path, content: bytes) -> tuple[dict[str, bool], Any]:
    """Whether each variable of a file holds numbers, and a function that reads one."""
    if content.startswith(b"MATLAB"):
        return _matlab(path, content)
    if content.startswith(b"\x93"):
        return {}, lambda _: _array(path, content)
    _check_unpacked(path, content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    arrays = {n.removesuffix(".npy"): _array(path, archive.read(n)) for n in archive.namelist()}
    return {name: array.dtype.kind in "biufV" for name, array in arrays.items()}, arrays.get


def _array(path: Path, content: bytes) -> Any:
    file, formats = io.BytesIO(content), np.lib.format
    first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        file
    )
    _check_count(path, math.prod(shape) * max(dtype.itemsize // 8, 1))
    if dtype.hasobject:
        raise InputError(
            f"{path} holds Python objects, and reading those could run code. Save it again with "
            "np.save(file, array.astype(float))."
        )
    return np.load(io.BytesIO(content), allow_pickle=False)


def _matlab(path: Path, content: bytes) -> tuple[dict[str, bool], Any]:
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's HDF5 format. Save it with save(..., '-v7').")
    _check_matlab_unpacked(path, content)
    listed = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(content))}
    others = ("cell", "struct", "object", "char", "function", "opaque", "unknown")

    def fetch(name: str) -> Any:
        shape, kind = listed[name]
        _check_count(path, math.prod(shape))
        if kind in others and kind not in ("cell", "char"):
            raise InputError(f"{path}: {name} is a MATLAB {kind}. Save the matrix by itself.")
        value = loadmat(io.BytesIO(content), variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    names = [name for name in listed if name != "None" and not name.startswith("__")]
    return {name: listed[name][1] not in others for name in names}, fetch


def _check_matlab_unpacked(path: Path, content: bytes) -> None:
    """Each variable is a zlib stream behind its type and length, and does not declare its size."""
    place, total = 128, 0
    while place + 8 <= len(content):
        kind, size = struct.unpack_from(
            "<II" if content[126:128] == b"IM" else ">II", content, place
        )
        stream, rest = zlib.decompressobj(), content[place + 8 : place + 8 + size]
        while kind == 15 and (piece := stream.decompress(rest, 2**24)):
            check_size(f"{path}, unpacked,", total := total + len(piece))
            rest = stream.unconsumed_tail
        place += 8 + size


def _cropped(
    source: str, values: Any, rows: Labels | None, columns: Labels | None, options: Options
) -> Reading:
    height, width = values.shape
    across, lines = list(range(width)), options.lines() or range(1, height + 1)
    down = [row for row in range(height) if row + 1 in lines]
    if options.columns:
        headings = dict(enumerate(columns.texts)) if columns else {}
        across = find_columns("columns", options.columns, headings, width)
    if not down:
        raise InputError(f"rows = {options.rows!r}: {source} has only {height} rows.")
    left_out = [f"row {k + 1}" for k in sorted({*range(height)} - {*down})]
    left_out += [f"column {k + 1}" for k in sorted({*range(width)} - {*across})]
    values = values[np.ix_(down, across)] if left_out or options.columns else values
    rows, columns = (
        labels and labels._replace(texts=tuple(labels.texts[k] for k in kept))
        for labels, kept in ((rows, down), (columns, across))
    )
    return Reading(source, values.shape, (rows, columns), lambda: Contents(values, left_out))


def frame_readings(frame: Any, source: str = "", options: Options | None = None) -> list[Reading]:
    """A DataFrame. If its names or notes are in columns, it is read as a sheet would be."""
    options = options or Options()
    rows, columns = _labels(frame.index), _labels(frame.columns)
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    unnamed = not rows.certain and frame.shape[1] > 1 and frame.dtypes.iloc[0].kind in "iu"
    labelled = unnamed and is_label_heading(columns.texts[0])
    if not numeric:
        with contextlib.suppress(TypeError, ValueError):
            numeric = bool(frame.astype(float).size) and not is_label_heading(columns.texts[0])
    if not frame.size or (numeric and not labelled and options.names is None):
        values = frame.to_numpy(np.float64, na_value=np.nan)
        return [_cropped(source, values, rows, columns, options)]
    indexed = rows.certain or rows.headed or not is_numbering(rows.texts)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    labels = [[name] * indexed for name in rows.texts]
    typed = [typed_row(k + 1, [*labels[k], *row]) for k, row in enumerate(cells)]
    header = typed_row(-1, [*[""] * indexed, *columns.texts])
    sheet = Sheet(source or "the DataFrame", [header, *typed])
    given = {"header": -1, "rows": options.rows or "1:"}
    return reader.readings(sheet, options.model_copy(update=given))


def _labels(index: Any) -> Labels:
    """Whole numbers may only be what sorting or filtering has left of the row numbers."""
    texts = tuple(map(str, index.tolist()))
    numbers = index.dtype.kind in "iu"
    return Labels(texts, not numbers, numbers and bool(NAME_HEADING.fullmatch(str(index.name))))
