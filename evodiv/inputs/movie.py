"""Reads the movie.dat of Doebeli, Cancino Jaque and Ispolatov's Fortran program.

A line of four integers opens each frame. Then comes a line for each phenotype: x1, x2, density and
generation.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evodiv.errors import InputError
from evodiv.inputs.community import MAX_PHENOTYPES
from evodiv.inputs.numerals import NumberReader, is_number
from evodiv.inputs.text import stream_lines

MAX_MOVIE_BYTES = 20 * 10**9
_OPENING = re.compile(r"\s*(\d+)[\s,;]+(\d+)[\s,;]+(\d+)[\s,;]+(\d+)[\s,;]*", re.ASCII)
_LONGEST_TITLE = 20
_FORMAT = "a line of four integers, followed by lines of x1, x2, density and generation"
Lines = list[tuple[int, str]]


class Frame(NamedTuple):
    generation: int
    traits: NDArray[np.float64]
    densities: NDArray[np.float64]


def read_frames(path: Path) -> Iterator[Frame]:
    """Each frame that holds a phenotype. A last frame that breaks off in mid-line is left out."""
    previous, empty = -1, 0
    for lines in _lines_by_frame(path):
        if not lines:
            empty += 1
            continue
        try:
            frame = _frame(path, lines)
        except InputError:
            if previous < 0 or lines[-1][1].endswith("\n") or not _is_sound(path, lines[:-1]):
                raise
            warnings.warn(
                f"{path} breaks off in line {lines[-1][0]}, so its last frame is left out.",
                stacklevel=2,
            )
            break
        if frame.generation <= previous:
            raise InputError(
                f"{path}, line {lines[0][0]}: generation {frame.generation} follows {previous}. "
                "If the file holds several runs, split it here."
            )
        previous = frame.generation
        yield frame
    if previous < 0:
        raise InputError(f"{path} has no whole frame: {_FORMAT}. Check that it is the right file.")
    if empty:
        warnings.warn(f"{path} has {empty} empty frame(s), which are left out.", stacklevel=2)


def _lines_by_frame(path: Path) -> Iterator[Lines]:
    lines: Lines | None = None
    alike = False
    for number, line in enumerate(stream_lines(path, MAX_MOVIE_BYTES), 1):
        opening = "." not in line and _OPENING.fullmatch(line.replace('"', ""))
        # The program repeats one integer, which tells an opening from a phenotype at (0, 0).
        if opening and (not alike or len(set(opening.groups())) == 1):
            if lines is None:
                alike = len(set(opening.groups())) == 1
            else:
                yield lines
            lines = []
        elif not line.strip(" \t\n,;") or line.lstrip().startswith("#"):
            continue
        elif lines is not None:
            lines.append((number, line))
            if len(lines) > 2 * MAX_PHENOTYPES:
                raise _too_many(path, lines)
        elif number > _LONGEST_TITLE or all(map(is_number, _cells(line))):
            raise InputError(f"{path}, line {number}: no frame has begun. A frame is {_FORMAT}.")
    if lines is not None:
        yield lines


def _too_many(path: Path, lines: Lines) -> InputError:
    return InputError(
        f"{path}, line {lines[0][0]}: this frame has over {MAX_PHENOTYPES:,} phenotypes, which is "
        "the limit. Check that a line of four integers opens each frame."
    )


def _is_sound(path: Path, lines: Lines) -> bool:
    with contextlib.suppress(InputError):
        return not lines or bool(_frame(path, lines))
    return False


def _frame(path: Path, lines: Lines) -> Frame:
    try:
        rows = np.loadtxt([line for _, line in lines], ndmin=2, comments=None)
        places = [number for number, _ in lines]
    except ValueError:
        rows = np.empty((0, 0))
    if rows.shape[1] != 4 or not np.isfinite(rows).all():
        places, rows = _spelt_out(path, lines)
    if len(rows) > MAX_PHENOTYPES:
        raise _too_many(path, lines)
    densities, generations = rows[:, 2], rows[:, 3]
    faults = {
        "the generation is not a whole number": (generations % 1 != 0) | (generations < 0),
        "the generation changes within a frame": generations != generations[0],
        "the density is not positive": densities <= 0,
        "a number is beyond all reason": np.abs(rows).max(axis=1) > 1e15,
    }
    for fault, where in faults.items():
        if where.any():
            line = places[int(where.argmax())]
            raise InputError(f"{path}, line {line}: {fault}. A frame is {_FORMAT}.")
    return Frame(int(generations[0]), np.ascontiguousarray(rows[:, :2]), densities.copy())


def _spelt_out(path: Path, lines: Lines) -> tuple[list[int], NDArray[np.float64]]:
    """The slow way, for Fortran's exponents, other separators, and naming the line at fault."""
    reader = NumberReader(
        lambda line: f"{path}, line {line}", lambda index, remedy: f"column {index + 1}. {remedy}"
    )
    places, rows = [], []
    split = ((number, _cells(line)) for number, line in lines)
    for number, cells in split:
        if len(cells) == 3:  # some compilers wrap a line before its generation
            wrapped = next(split, (0, []))[1]
            cells += wrapped if len(wrapped) == 1 else []
        if len(cells) != 4:
            raise InputError(
                f"{path}, line {number} has {len(cells)} value(s), not 4. A frame is {_FORMAT}."
            )
        places.append(number)
        rows.append(reader.row(cells, number))
    return places, np.array(rows)


def _cells(line: str) -> list[str]:
    line = line.replace('"', "").strip().rstrip(",;")
    spaced = len(cells := re.split(r"\s*;\s*|,?\s+", line)) > 1
    return cells if spaced else line.split(",")
