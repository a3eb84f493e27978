"""Finds a model's parameter class by the name that configs use."""

import difflib
from importlib import import_module

from evodiv.errors import InputError
from evodiv.model import Parameters

DEFAULT_MODEL = "boom-bust"

# Each has MODELS, a dict from name to parameter class. They are imported only until one matches.
_CATALOGUES = ("evodiv.evolution.parameters", "evodiv.continuous.catalogue")


def models() -> dict[str, type[Parameters]]:
    """Every built-in model, by name."""
    return {name: cls for path in _CATALOGUES for name, cls in import_module(path).MODELS.items()}


def parameter_class(name: object) -> type[Parameters]:
    """The parameter class of a built-in model."""
    for path in _CATALOGUES:
        catalogue = import_module(path).MODELS
        if isinstance(name, str) and name in catalogue:
            return catalogue[name]
    close = difflib.get_close_matches(str(name), models(), n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise InputError(f"model = {name!r} is unknown. {hint}Choose from: {', '.join(models())}.")
