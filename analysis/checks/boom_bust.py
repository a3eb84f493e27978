"""Compares full-length evolutionary runs with reference values: python -m analysis.checks.boom_bust

"Paper" is Doebeli, Cancino Jaque & Ispolatov (2021), who do not say how they cluster. Our counts
are by linkage, so they are judged against the linkage counts of a separate, simpler implementation
of the model, and for d = 1 against statistics of the authors' own Fortran program.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from cyclopts import Parameter

from analysis.command import run_command
from analysis.needs import OUTPUT, Simulate, provide
from evodiv import InputError, Run, measures

Summation = Literal["auto", "exact", "low-rank"]
PAPER_LENGTH = 1e7


@dataclass(frozen=True)
class Expectation:
    """A quantity of a run, its reference value, and the range in which it has to lie."""

    quantity: str
    measure: Callable[[Run], float]
    reference: str
    low: float
    high: float


@dataclass(frozen=True)
class Case:
    config: str
    saturated_by: float
    expectations: Sequence[Expectation]
    overrides: dict[str, Any] = field(default_factory=dict)
    paper: str = ""

    def task(self, summation: Summation, short: bool) -> Simulate:
        length_key = "duration" if self.config == "logistic" else "generations"
        length = {length_key: 2 * self.saturated_by if short else PAPER_LENGTH}
        return Simulate(
            f"boom-bust/{self.config}.toml", **self.overrides, **length, summation=summation
        )


def late_species(run: Run) -> float:
    return measures.diversity_table(run)["species"].item()


def steady(species: int) -> Expectation:
    """A count that should not fluctuate has to round to the reference."""
    return Expectation("species", late_species, str(species), species - 0.5, species + 0.5)


def fluctuating(low: int, high: int) -> Expectation:
    """A reference range comes from a few snapshots of one run, so it is widened by a tenth."""
    reference = f"{low}-{high}" if high > low else str(low)
    return Expectation("species", late_species, reference, 0.9 * low, 1.1 * high)


def authors(quantity: str, mean: float, deviation: float) -> Expectation:
    """The mean over the authors' window of snapshots, within the deviation between snapshots."""

    def measure(run: Run) -> float:
        extremes = run.snapshots["x1"].abs().groupby(run.snapshots["generation"]).max()
        series = run.series.set_index("generation").assign(largest_trait=extremes)
        return series.loc[400_000:1_140_000, quantity].mean()

    return Expectation(quantity, measure, f"{mean:g}", mean - deviation, mean + deviation)


def species_near(generation: float, reference: int, spread: float) -> Expectation:
    """The count during a radiation, which is known from one run and varies much between runs."""

    def measure(run: Run) -> float:
        counts = run.series.set_index("generation")["species"]
        return counts.loc[generation - 5e4 : generation + 5e4].mean()

    bounds = (1 - spread) * reference, (1 + spread) * reference
    return Expectation(f"species at {generation:.2g}", measure, str(reference), *bounds)


AUTHORS_PROGRAM = [
    authors("phenotypes", 76.4, 6.0),
    authors("species", 4.85, 1.16),
    authors("total_density", 1.30, 0.39),
    authors("largest_trait", 0.959, 0.016),
]
SLOW_RADIATION = [species_near(n * 1e6, s, 0.35) for n, s in enumerate([13, 31, 39, 42], 1)]
COLLAPSE = Expectation("species", late_species, "1", 1, 2)
STILL_RISING = Expectation("species", late_species, "over 157", 157, math.inf)

CASES = {
    "fig2a": Case("fig2a", 1.5e6, [steady(16)], paper="16"),
    "fig2b": Case("fig2b", 1e6, [fluctuating(38, 43)], paper="47"),
    "fig2c": Case("fig2c", 1.5e6, [steady(8)], paper="8"),
    "fig2d": Case("fig2d", 5e5, [fluctuating(16, 22)], paper="20"),
    "lambda-1.6": Case("fig3", 5e5, [fluctuating(26, 28)], {"growth_rate": 1.6, "beta": 30}, "25"),
    "lambda-5": Case("fig3", 5e5, [fluctuating(16, 16)], {"growth_rate": 5, "beta": 5}, "no gain"),
    "beta-110": Case("s2", 5e5, [COLLAPSE], paper="collapse"),
    "mu-0.005": Case("s3b", 4e6, [*SLOW_RADIATION, fluctuating(38, 43)], paper="slower"),
    "d-1": Case("fig5", 1e6, AUTHORS_PROGRAM, {"dimensions": 1}),
    "d-3": Case("fig5", 2.5e6, [species_near(1.5e6, 157, 0.35), STILL_RISING], {"dimensions": 3}),
    "logistic": Case("logistic", 1.5e6, [steady(16)], paper="16"),
}


def judge(name: str, case: Case, run: Run) -> list[dict[str, Any]]:
    """A row of the report for each of a case's expectations."""
    rows = []
    for expected in case.expectations:
        value = expected.measure(run)
        rows.append(
            {
                "case": name,
                "length": f"{run.length:.2g}",
                "quantity": expected.quantity,
                "paper": case.paper,
                "reference": expected.reference,
                "accepted": f"{expected.low:.3g} to {expected.high:.3g}",
                "measured": round(value, 3),
                "verdict": "ok" if expected.low <= value <= expected.high else "FAILED",
            }
        )
    return rows


def check(
    *names: str,
    summation: Summation = "auto",
    short: bool = False,
    jobs: int | None = None,
    out: Annotated[Path, Parameter(show_default=False)] = OUTPUT,
) -> int:
    """Compare evolutionary runs with reference values, and exit with 1 if any disagrees.

    Parameters
    ----------
    names
        Cases to check, such as fig2b. All, if none is given.
    summation
        How competition is summed.
    short
        Stop each run at twice the time that it takes to saturate, instead of at 1e7.
    jobs
        How many processes to use. One per core, if not given.
    out
        The folder for simulations and the report, instead of runs/output/.
    """
    if unknown := [name for name in names if name not in CASES]:
        raise InputError(f"No case is called {unknown[0]!r}. Choose from: {', '.join(CASES)}.")
    tasks = {name: CASES[name].task(summation, short) for name in names or CASES}
    if failures := provide(tasks.values(), out, jobs=jobs, progress=True):
        print(*failures, sep="\n", file=sys.stderr)
        return 1
    rows = [judge(name, CASES[name], task.result(out)) for name, task in tasks.items()]
    report = pd.concat(map(pd.DataFrame, rows))
    path = out / f"check-boom-bust-{summation}.csv"
    report.to_csv(path, index=False)
    agreed = (report["verdict"] == "ok").sum()
    print(f"{report.to_string(index=False)}\n{agreed} of {len(report)} agree. Wrote {path}")
    return 0 if agreed == len(report) else 1


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(check, "python -m analysis.checks.boom_bust", arguments)


if __name__ == "__main__":
    sys.exit(main())
