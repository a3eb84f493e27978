"""simulate, resume and load: the package's front door."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evodiv.config import Config, Location, read_config, resolve
from evodiv.errors import InputError
from evodiv.model import Parameters
from evodiv.progress import Display
from evodiv.registry import models
from evodiv.results import Run
from evodiv.runner import execute, execute_in_memory
from evodiv.storage.inputs import portable_config
from evodiv.storage.record import CONFIG, holds_run
from evodiv.storage.view import FolderView, recovered_record
from evodiv.storage.writer import refuse_occupied

if TYPE_CHECKING:
    from evodiv.sweeps import Sweep


def simulate(
    config: Config = None,
    out: Location | None = None,
    *,
    seed: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
    **overrides: Any,
) -> Run:
    """Run a model, and return its results.

    Args:
        config: The path of a TOML file, a dict of the same keys, or a parameter object.
        out: A new folder for the run. Without it the run stays in memory and cannot be resumed.
        seed: Takes the place of the config's. With neither, a fresh one is drawn and recorded.
        max_time: Seconds after which the run is saved and returned with the status "stopped".
        progress: Whether to show a progress bar.
        overrides: Any keys, such as `beta=30`. They take precedence over the config.
    """
    params = resolve(config, overrides if seed is None else overrides | {"seed": seed})
    with Display(quiet=not progress) as display:
        if out is None:
            return execute_in_memory(params, max_time=max_time, on_progress=display)
        refuse_occupied(Path(out).expanduser())
        return execute(params, out, max_time=max_time, on_progress=display)


def resume(
    path: Location,
    cls: type[Parameters] | None = None,
    *,
    max_time: float | None = None,
    progress: bool = False,
    **overrides: Any,
) -> Run:
    """Carry on the run in a folder, or extend it, as in `resume(path, generations=2e7)`.

    The tables come out as those of an undisturbed run. `cls` is the parameter class, and is needed
    only for a model of your own. The other arguments are those of `simulate`.
    """
    folder = Path(path).expanduser()
    params = resolve(stored_config(folder, cls), overrides, folder, cls)
    with Display(quiet=not progress) as display:
        return execute(params, folder, max_time=max_time, on_progress=display, verify=True)


def load(path: Location) -> "Run | Sweep":
    """Open a run or a sweep, finished or not. Nothing in the folder is unpickled or executed."""
    folder = Path(path).expanduser()
    if folder.is_dir() and not holds_run(folder):
        from evodiv.sweeps.manifest import is_sweep
        from evodiv.sweeps.results import load_sweep

        if is_sweep(folder):
            return load_sweep(folder)
    return load_run(folder)


def load_run(path: Location) -> Run:
    """Open a folder that must hold a single run."""
    return Run(FolderView(Path(path).expanduser()))


def stored_config(folder: Path, cls: type[Parameters] | None = None) -> dict[str, Any]:
    """A run's keys, with any edits made to its config.toml, so that none is silently ignored."""
    with warnings.catch_warnings(action="ignore"):  # Resuming warns of a damaged record itself.
        config = portable_config(folder, recovered_record(folder))
    if cls is None and config.get("model") not in models():
        raise InputError(
            f"model = {config.get('model')!r} of the run in {folder} is not built in. "
            f"Resume it from Python, with its class: evodiv.resume({str(folder)!r}, YourModel)."
        )
    try:
        return config | read_config(folder / CONFIG)
    except InputError as error:
        warnings.warn(f"{error} Using the run's own copy of its config.", stacklevel=2)
        return config
