"""From a TOML file or a dict to a model's checked parameters, and back. Also the list of models."""

import difflib
import secrets
import typing
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from evodiv.errors import InputError
from evodiv.evolution.catalogue import MODELS as EVOLUTIONARY
from evodiv.inputs.config_files import read_config
from evodiv.inputs.exact_csv import read_exact
from evodiv.inputs.functions import UserFunction
from evodiv.inputs.table import Table
from evodiv.inputs.validation import validated
from evodiv.model import Parameters

__all__ = ["read_config", "resolve"]

DEFAULT_MODEL = "boom-bust"

Location = str | PathLike[str]
Config = Location | Mapping[str, Any] | Parameters | None


def models() -> dict[str, type[Parameters]]:
    """Every model by name: the built-in ones, and those that the user's script has defined."""
    from evodiv.continuous.catalogue import MODELS  # spared where an evolutionary model is named

    return EVOLUTIONARY | MODELS | EVOLUTIONARY


def parameter_class(name: object) -> type[Parameters]:
    if isinstance(name, str) and (cls := EVOLUTIONARY.get(name) or models().get(name)):
        return cls
    close = difflib.get_close_matches(str(name), models(), n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise InputError(f"model = {name!r} is unknown. {hint}Choose from: {', '.join(models())}.")


def resolve(
    config: Config,
    overrides: Mapping[str, Any] | None = None,
    folder: Location | None = None,
    cls: type[Parameters] | None = None,
) -> Parameters:
    """Check a config, with `overrides` taking precedence.

    Paths in the config are relative to its file, or else to `folder`; paths in `overrides` are
    relative to the working directory. `cls` is for a model that is not built in.
    """
    overrides = dict(overrides or {})
    if isinstance(config, Parameters):
        if not isinstance(config, EVOLUTIONARY.get(config.model, Parameters)):
            raise InputError(
                f"model = {config.model!r} is a built-in model. Give yours another name."
            )
        if not overrides:
            return config
        if overrides.get("model", config.model) == config.model:
            cls = cls or type(config)
        config = {key: getattr(config, key) for key in {"model", *config.model_fields_set}}
    elif isinstance(config, str | PathLike):
        folder = Path(config).expanduser().parent
        config = read_config(config)
    elif not isinstance(config, Mapping | None):
        raise InputError(
            f"config = {config!r} cannot be used. Give a path, a dict or a parameter object."
        )
    keys = {**(config or {}), **overrides}
    if cls is None:
        cls = parameter_class(keys.setdefault("model", DEFAULT_MODEL))
    for key, value in overrides.items():
        if folder is not None and _is_path(cls, key, value):
            keys[key] = str(Path(value).expanduser().absolute())
    for key, value in keys.items():
        if _is_path(cls, key, value) and Path(value).suffix == ".csv":
            keys[key] = read_exact(Path(folder or "", value)) or value
    keys = {key: v.item() if isinstance(v, np.generic) else v for key, v in keys.items()}
    return validated(cls, keys, {"folder": Path(folder or "")}, models)


def handed_over(config: Mapping[str, Any], model: object) -> dict[str, Any]:
    """What another model inherits of a config: the keys that it has, but for defaults of method."""
    old, new = (
        parameter_class(name).model_fields for name in (config.get("model", DEFAULT_MODEL), model)
    )
    numerical = {key for key in ("tolerance", "snapshot_interval") if key in old}
    own = {key for key in numerical if config.get(key) == old[key].default}
    return {key: value for key, value in config.items() if key in new.keys() - own} | {
        "model": model
    }


def accepted_types(annotation: Any) -> Iterator[Any]:
    """Every type and literal value that a field's annotation mentions."""
    yield typing.get_origin(annotation) or annotation
    for argument in typing.get_args(annotation):
        yield from accepted_types(argument)


def _is_path(cls: type[Parameters], key: str, value: Any) -> bool:
    if key not in cls.model_fields or not isinstance(value, str | PathLike):
        return False
    accepted = list(accepted_types(cls.model_fields[key].annotation))
    return (Table in accepted and value not in accepted) or UserFunction in accepted


def seeded(params: Parameters) -> Parameters:
    """The same parameters, with a fresh seed if they have none."""
    if params.seed is not None:
        return params
    # Below 2**53, so that R and JSON readers, which hold numbers as doubles, keep it exact.
    return params.model_copy(update={"seed": secrets.randbits(48)})


def as_config(params: Parameters) -> dict[str, Any]:
    """Every key that has a value, as plain data, except that tables stay `Table`s."""
    tables = {key: value for key, value in params if isinstance(value, Table)}
    plain = params.model_dump(mode="json", exclude=set(tables), exclude_none=True)
    keys = plain | tables
    return {key: keys[key] for key in type(params).model_fields if key in keys}
