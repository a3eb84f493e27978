"""sweep.json: which runs a sweep has. Also the names of a sweep folder's files."""

import json
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, StringConstraints

import evodiv
from evodiv.config import Location
from evodiv.errors import InputError
from evodiv.sweeps.identity import Label, Settings

FORMAT_VERSION = 1

MANIFEST = "sweep.json"
CONFIG = "config.toml"
SUMMARY = "summary.csv"
RUNS = "runs"
ERRORS = "errors"
SLURM = "slurm"
JOB_SCRIPT = "job.sbatch"


class Entry(BaseModel):
    """One run of a sweep."""

    model_config = ConfigDict(defer_build=True)

    name: Annotated[str, StringConstraints(pattern=r"^\w[\w.+-]*$")]
    """Its folder under runs/. The pattern keeps it there."""
    values: dict[str, Label]
    replicate: int
    seed: int
    length: int | float
    place: list[int]
    """Which item of each swept list it takes."""
    settings: str
    """A digest of the parameters that it must keep for good."""


class Manifest(BaseModel):
    """The content of sweep.json."""

    model_config = ConfigDict(defer_build=True)

    format_version: int = FORMAT_VERSION
    config: dict[str, Any]
    """The sweep file, with its seed and with the paths of the folder's own copies of tables."""
    keys: list[str]
    fixed: Settings
    """The settings that all runs share, to tell the user which of them a later file changes."""
    runs: list[Entry]


def is_sweep(path: Location) -> bool:
    """Whether a sweep was started in this folder."""
    return (Path(path).expanduser() / MANIFEST).is_file()


def read_manifest(folder: Path) -> Manifest:
    if not is_sweep(folder):
        raise InputError(
            f"{folder} is not a sweep folder: it has no {MANIFEST}. "
            "Give the folder that --out named."
        )
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        version = content["format_version"]
        if version <= FORMAT_VERSION:
            return Manifest.model_validate(content)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder / MANIFEST} is damaged. Delete it and run the sweep file again, "
            "which writes it again and keeps the runs."
        ) from None
    raise InputError(
        f"{folder} has format version {version}, but evodiv {evodiv.__version__} reads only "
        f"sweeps up to format version {FORMAT_VERSION}. Upgrade evodiv to open it."
    )


def error_file(folder: Path, name: str) -> Path:
    """Where the cause of a run's failure is kept until the run is tried again."""
    return folder / ERRORS / f"{name}.txt"
