"""Shows how rates of origination and extinction depend on the snapshot interval and on persistence.

    python -m analysis.checks.turnover DIR [--start 1e6]

DIR holds a run with close snapshots. Wider intervals are made from it by leaving snapshots out,
which gives the very tables that a run at that interval records. The exit status is 1 if, at the
default persistence, a tenfold interval moves a rate by more than its standard error.
"""

import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd

import evodiv
from analysis.command import run_command
from evodiv.measures.ancestry import PERSISTENCE, species_turnover


class Thinned:
    """A run with only every `step`-th snapshot, whose ancestors are traced across the gaps."""

    def __init__(self, run: Any, step: int) -> None:
        self._run, self._step = run, step

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    def iter_snapshots(self, table: str = "snapshots") -> Iterator[pd.DataFrame]:
        skipped = None
        for number, rows in enumerate(self._run.iter_snapshots(table)):
            if table == "ancestry" and skipped is not None:
                earlier = skipped["id"].searchsorted(rows["ancestor"])
                rows = rows.assign(ancestor=skipped["ancestor"].to_numpy()[earlier])
            skipped = rows if number % self._step else None
            if skipped is None:
                yield rows


def main(folder: str, /, *, start: float = 1e6) -> int:
    """Measure the run in a folder, which has close snapshots, from generation `start` on."""
    run: Any = evodiv.load(folder)
    stop = run.now - 2 * PERSISTENCE  # later splits have not had the time to prove themselves
    interval = run.config["snapshot_interval"]
    rows = {
        (persistence, step * interval): species_turnover(
            Thinned(run, step), start, stop, persistence=persistence
        )
        for persistence in (0, PERSISTENCE, 2 * PERSISTENCE)
        for step in (1, 10, 50)
    }
    table = pd.concat(rows, names=["persistence", "interval"]).droplevel(-1)
    print(f"Generations {start:,.0f} to {stop:,}\n{table.to_string()}")
    close, wide = (table.loc[PERSISTENCE, step * interval] for step in (1, 10))
    return int(
        any(
            abs(wide[f"{event}_rate"] / close[f"{event}_rate"] - 1) > close[f"{event}s"] ** -0.5
            for event in ("origination", "extinction")
        )
    )


if __name__ == "__main__":
    sys.exit(run_command(main, "python -m analysis.checks.turnover", None))
