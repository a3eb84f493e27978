"""A sweep takes up a run only if that run's own record says what is now asked."""

import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from evodiv.config import seeded
from evodiv.errors import InputError
from evodiv.inputs.functions import UserFunction
from evodiv.model import Parameters
from evodiv.storage import recovery
from evodiv.storage.manifest import RUNS, Entry, Manifest
from evodiv.storage.own_config import new_record
from evodiv.storage.record import Record, holds_run
from evodiv.storage.view import latest_checkpoint, recovered_record
from evodiv.sweeps.grid import Point

_INTERVAL = "snapshot_interval"


def check_reuse(
    folder: Path, old: Manifest | None, new: Manifest, point_of: Callable[[Entry], Point]
) -> None:
    """Refuse if a run in the folder is another run, and warn of differences that are harmless."""
    listed = {(e.name, e.settings, e.seed) for e in (old.runs if old else ())}
    doubts: Counter[str] = Counter()
    unapplied = []
    for entry in new.runs:
        path, point = folder / RUNS / entry.name, point_of(entry)
        try:
            record = recovered_record(path) if holds_run(path) else None
        except InputError:  # it counts as failed, with that cause
            continue
        known = (entry.name, entry.settings, entry.seed) in listed
        if record is None or (known and record.config.get("seed") != entry.seed):
            continue
        params = seeded(point.params.model_copy(update={"seed": entry.seed}), record.config)
        asked = new_record(params, point.code)
        if difference := _difference(record, asked, params, new.keys):
            raise InputError(
                f"The run {entry.name} in {folder} {difference}. Ask for what it was made with, "
                f"move {path} away, or name a new folder."
            )
        if not (known or record.code) and record.now is not None:
            _check_by_checkpoint(path, params)
        doubts.update(_doubts(record, asked))
        done = record.status == "finished" and (record.outcome or record.now == entry.length)
        if done and record.config.get(_INTERVAL) != asked.config.get(_INTERVAL):
            unapplied.append((asked.config.get(_INTERVAL), record.config.get(_INTERVAL)))
    for doubt, count in doubts.items():
        warnings.warn(f"{count:,} of the runs in {folder} {doubt}.", stacklevel=6)
    if unapplied:
        _leave_unapplied(folder, new, unapplied)


def _difference(old: Record, new: Record, params: Parameters, swept: list[str]) -> str | None:
    changed, forbidden = recovery.changed_keys(old, new, params)
    forbidden += [key for key in changed if key == _INTERVAL and key in swept]
    for key in sorted(forbidden, key=lambda key: key == "seed"):
        now, was = recovery.contrast(key, old, new)
        return f"was made with {was} for {key}, which is now {now}"
    if (old.now or 0) > params.length:
        return f"has reached {old.now:g}, and {old.length_key} is now {params.length:g}"
    for key, change in recovery.code_changes(old, new):
        if change.certain:
            return f"was made with another {key}: {change.words}"
    return None


def _doubts(old: Record, new: Record) -> list[str]:
    found = [
        f"may have been made with another {key}: {change.words}"
        for key, change in recovery.code_changes(old, new)
    ]
    was, now = (record.versions.get("results") for record in (old, new))
    if old.status == "finished" and was != now:
        found.append(f"have results version {was}, and new runs would have {now}")
    return found


def _check_by_checkpoint(path: Path, params: Parameters) -> None:
    """Where neither the record nor the manifest knows a function, the model's own state does."""
    if any(isinstance(value, UserFunction) for _, value in params):
        params.simulation(latest_checkpoint(path).state)


def _leave_unapplied(folder: Path, new: Manifest, pairs: list[tuple[object, object]]) -> None:
    """Finished runs cannot take another interval. If all are, the sweep does not record it."""
    (asked, had), count = pairs[0], len(pairs)
    whole = count == len(new.runs) and len(set(pairs)) == 1
    if whole:
        new.config[_INTERVAL] = had
    warnings.warn(
        f"{_INTERVAL} = {asked} is not applied to the {count:,} finished run(s) in {folder}, which "
        f"keep {had}{', as does the sweep' if whole else ''}. To repeat them, name a new folder.",
        stacklevel=7,
    )
