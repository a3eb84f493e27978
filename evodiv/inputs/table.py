"""Numbers with optional names: how parameters hold a user's matrix or community."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import core_schema

from evodiv.inputs.reader import read_rows


@dataclass(frozen=True, eq=False)
class Table:
    """A read-only two-dimensional array of finite numbers.

    As the type of a parameter it accepts nested lists, an array, a pandas DataFrame or the path of
    a CSV file. A path is relative to the `folder` in pydantic's validation context.
    """

    values: NDArray[np.float64]
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        try:
            values = np.array(self.values, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise ValueError("give rows of numbers, all of one length") from None
        if values.ndim != 2 or values.size == 0:
            raise ValueError("give a list of rows, such as [[1, 2], [3, 4]], or a CSV file")
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"row {row + 1}, column {column + 1} is {values[row, column]}; use a finite number"
            )
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and np.array_equal(self.values, other.values)
            and (self.row_names, self.column_names) == (other.row_names, other.column_names)
        )

    def __hash__(self) -> int:
        return hash((self.values.shape, self.row_names, self.column_names))

    @classmethod
    def of(cls, source: Any, folder: Path = Path()) -> "Table":
        """Make a table from any of the forms that a parameter accepts."""
        if isinstance(source, Table):
            return source
        if isinstance(source, str | PathLike):
            return cls(*read_rows(folder / Path(source).expanduser()))
        if hasattr(source, "columns"):
            return cls(source.to_numpy(), _names(source.index), _names(source.columns))
        return cls(source)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda source, info: cls.of(source, (info.context or {}).get("folder", Path()))
        )


def _names(labels: Any) -> tuple[str, ...] | None:
    """A DataFrame's labels, unless they are only row or column numbers."""
    return None if labels.dtype.kind in "iu" else tuple(map(str, labels))
