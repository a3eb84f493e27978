"""Opens a folder, whether it holds a run or a sweep."""

import warnings
from pathlib import Path
from typing import Any

from evodiv.config import Location, models, read_config
from evodiv.errors import InputError
from evodiv.inputs.model_files import is_file_model, load_class
from evodiv.model import Parameters
from evodiv.storage.manifest import is_sweep
from evodiv.storage.own_config import portable_config
from evodiv.storage.record import CONFIG, holds_run
from evodiv.storage.run import Run
from evodiv.storage.sweep import Sweep, load_sweep
from evodiv.storage.view import FolderView, recovered_record


def load(path: Location, *, run_user_code: bool = False) -> Run | Sweep:
    """Open a run or a sweep, finished or not. Nothing in the folder is unpickled or executed.

    `run_user_code` runs the file of a model given as FILE.py:CLASS, which `parameters` and the
    measures that simulate on need.
    """
    folder = Path(path).expanduser()
    opened = load_sweep(folder) if is_sweep(folder) and not holds_run(folder) else load_run(folder)
    if run_user_code:
        config = opened.config
        names = [config.get("model"), *config.get("sweep", {}).get("model", [])]
        for name in filter(is_file_model, names):
            load_class(str(name))
    return opened


def load_run(path: Location) -> Run:
    """Open a folder that must hold a single run."""
    return Run(FolderView(Path(path).expanduser()))


def stored_config(folder: Path, cls: type[Parameters] | None = None) -> dict[str, Any]:
    """A run's keys, with any edits made to its config.toml, so that none is silently ignored."""
    with warnings.catch_warnings(action="ignore"):  # Resuming warns of a damaged record itself.
        config = portable_config(folder, recovered_record(folder))
    name = config.get("model")
    if cls is None and not is_file_model(name) and name not in models():
        raise InputError(
            f"model = {config.get('model')!r} of the run in {folder} is not built in. "
            f"Resume it from Python, with its class: evodiv.resume({str(folder)!r}, YourModel)."
        )
    try:
        return config | read_config(folder / CONFIG)
    except InputError as error:
        warnings.warn(f"{error} Using the run's own copy of its config.", stacklevel=2)
        return config
