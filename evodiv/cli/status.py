"""`evodiv status`: how far a run or a sweep has come."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from evodiv.errors import InputError

if TYPE_CHECKING:
    from evodiv.storage.run import Run


def status(folder: Path, /) -> None:
    """Say how far a run or a sweep has come, also while it goes.

    Args:
        folder: The folder of a run or a sweep.
    """
    from evodiv.api import load
    from evodiv.storage.run import Run

    found = load(folder)
    print(describe(found) if isinstance(found, Run) else found.describe())


def describe(run: "Run") -> str:
    """A few lines on a run: its state, its results, and what to do next."""
    from evodiv.inputs.tabular import brief
    from evodiv.inputs.units import duration, number
    from evodiv.running.loop import resume_command
    from evodiv.storage.record import PICTURE

    config = run.config
    place = f"{run.clock} {number(run.now)} of {number(run.length)}"
    if run.status == "running":
        headline = f"running, last saved at {place}"
    else:
        headline = f"{run.status}{f' ({run.outcome})' if run.outcome else ''} at {place}"
    rows: list[tuple[str, object]] = [("reason", run.reason)] if run.reason else []
    rows += [("model", config.get("model")), ("seed", config.get("seed"))]
    rows += [
        (key.replace("_", " "), f"{value:.4g}" if isinstance(value, float) else value)
        for key, value in run.summary.items()
    ]
    if run.clock == "generation" and "species" in run.summary and not run.outcome:
        from evodiv.measures.verdicts import is_worth_testing, run_saturation, verdict_text

        with contextlib.suppress(InputError):  # a damaged table should not hide the rest
            rows.append(
                ("saturated", verdict_text(run_saturation(run, afresh=is_worth_testing(run))))
            )
    rows.append(("time taken", duration(run.seconds)))
    if run.status == "running" and run.now:
        rows.append(("time left", f"about {duration(run.seconds * (run.length / run.now - 1))}"))
    rows += [("read", brief(account)) for account in run.read]
    rows += [("history", event) for event in run.history]
    if run.path and (run.path / PICTURE).exists():
        rows.append(("picture", run.path / PICTURE))
    rows += [("cite", reference) for reference in run.references]
    width = max(len(name) for name, _ in rows)
    lines = [f"{run.path}: {headline}"]
    lines += [f"  {name:{width}}  {value}" for name, value in rows if value is not None]
    if run.path and run.status == "stopped":
        lines.append(f"Go on with: {resume_command(run.path)}")
    return "\n".join(lines)
