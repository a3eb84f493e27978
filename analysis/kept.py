"""Small tables from long runs, which the repository keeps so that figures can be redrawn."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from analysis.needs import REPOSITORY, Compute, Grid, Need, behind

RESULTS = REPOSITORY / "analysis" / "results"


class Kept(Compute):
    """A computation on one grid, kept as TITLE.csv beside the sweep's config, TITLE.toml.

    Its result has that config in `attrs["config"]`.
    """

    def __init__(self, title: str, function: Callable[..., Any], **arguments: Any) -> None:
        super().__init__(function, **arguments)
        (self.grid,) = behind(self.inputs, Grid).values()
        self.table, self.recipe = RESULTS / f"{title}.csv", RESULTS / f"{title}.toml"

    def result(self, out: Path) -> Any:
        return self.labelled(super().result(out))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["config"] = self.grid.config
        return table

    def is_current(self) -> bool:
        """Whether the kept table came from this config, and from today's results version."""
        return self.recipe.exists() and self.grid.name in self.recipe.read_text("utf-8")

    def keep(self, out: Path) -> None:
        versions = next(self.grid.result(out).runs()).versions
        lines = [f"The sweep {self.grid.name}, which made {self.table.name}.", "Made with:"]
        lines += [f"  {name} {version}" for name, version in versions.items()]
        RESULTS.mkdir(exist_ok=True)
        self.result(out).to_csv(self.table, index=False, float_format="%.6g", lineterminator="\n")
        header = "".join(f"# {line}\n" for line in lines)
        text = re.sub(r",?\n(?=\])|(?<=\[)\n +", "", tomli_w.dumps(self.grid.config))
        self.recipe.write_text(header + text.replace("\n    ", " "), "utf-8")


class Stored(Need):
    """The repository's copy of a kept table, which needs no simulation."""

    def __init__(self, kept: Kept) -> None:
        self.kept, self.name = kept, kept.table.name

    def result(self, out: Path) -> Any:
        return self.kept.labelled(pd.read_csv(self.kept.table))
