"""A simulator of how diversity evolves and persists."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from evodiv.errors import InputError, RunError

if TYPE_CHECKING:
    from evodiv.api import load, resume, simulate
    from evodiv.results import Run

__version__ = "0.1.0"
__all__ = ["InputError", "Run", "RunError", "load", "resume", "simulate"]

# Imported on first use, so that the command line answers quickly.
_HOMES = {"Run": "results", "load": "api", "resume": "api", "simulate": "api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evodiv' has no attribute {name!r}")
    return getattr(import_module(f"evodiv.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
