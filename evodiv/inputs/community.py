"""Checks a user's starting community, and puts its columns in order."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from evodiv.inputs.evidence import Expected
from evodiv.inputs.reading import Reading
from evodiv.inputs.table import Table, alone, is_labelled

MAX_DIMENSIONS = 100
MAX_PHENOTYPES = 200_000

_BOOKKEEPING = ("id", "generation")  # present in an exported snapshot


def trait_names(dimensions: int) -> list[str]:
    """The names of the trait columns: x1, x2, ..."""
    return [f"x{k + 1}" for k in range(dimensions)]


def expected_community(dimensions: Any = None) -> Expected:
    """Its columns have the right names, or none and the right number."""

    def names(reading: Reading) -> list[str]:
        labels = reading.labels[1]
        return [text.lower() for text in labels.texts] if labels and labels.certain else []

    def confirms(reading: Reading) -> bool:
        return "density" in names(reading) and "x1" in names(reading)

    def accepts(reading: Reading) -> bool:
        wide = (
            reading.shape[1] == dimensions + 1
            if isinstance(dimensions, int)
            else reading.shape[1] > 1
        )
        return confirms(reading) or (wide and not names(reading))

    return Expected(accepts=accepts, confirms=confirms)


def read_community(source: Any, folder: Path | None = None) -> Table:
    """A table with the columns x1..xd and density, from a file, a DataFrame or rows of numbers."""
    labelled = is_labelled(source) and not isinstance(source, Table)
    table = alone(source, folder or Path(), expected_community()) if labelled else Table.of(source)
    values = table.values if table.column_names is None else _named_columns(table)
    count, dimensions = len(values), values.shape[1] - 1
    if not 1 <= dimensions <= MAX_DIMENSIONS:
        raise ValueError(
            f"it has {dimensions} trait columns; give 1 to {MAX_DIMENSIONS} and then the density"
        )
    if count > MAX_PHENOTYPES:
        raise ValueError(f"it has {count:,} phenotypes; give at most {MAX_PHENOTYPES:,}")
    if (values[:, -1] <= 0).any():
        row = int(np.argmax(values[:, -1] <= 0))
        raise ValueError(
            f"phenotype {row + 1} has density {values[row, -1]:g}; make it positive or remove it"
        )
    if np.abs(values[:, :-1]).max() > 1e12:
        raise ValueError("it has a trait value beyond 1e12; rescale the traits")
    return Table(values, None, (*trait_names(dimensions), "density"))


def _named_columns(table: Table) -> np.ndarray:
    names = [name.strip().lower() for name in table.column_names or ()]
    dimensions = sum(bool(re.fullmatch(r"x\d+", name)) for name in names)
    wanted = [*trait_names(max(dimensions, 1)), "density"]
    if sorted(name for name in names if name not in _BOOKKEEPING) != sorted(wanted):
        raise ValueError(
            f"its columns are {', '.join(table.column_names or ())}; name them {', '.join(wanted)}"
        )
    if "generation" in names and np.ptp(table.values[:, names.index("generation")]) > 0:
        raise ValueError("it holds several generations; keep the rows of one, or use --from")
    return table.values[:, [names.index(name) for name in wanted]]
