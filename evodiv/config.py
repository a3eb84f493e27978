"""From a TOML file, a dict or a parameter object to checked parameters, and back."""

import re
import secrets
import tomllib
import typing
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from evodiv.errors import InputError
from evodiv.evolution.user_functions import UserFunction
from evodiv.model import Parameters
from evodiv.registry import DEFAULT_MODEL, parameter_class
from evodiv.storage.exact_csv import read_exact
from evodiv.storage.text import read_text
from evodiv.table import Table
from evodiv.validation import validated

Location = str | PathLike[str]
Config = Location | Mapping[str, Any] | Parameters | None

MAX_CONFIG_BYTES = 20 * 10**6


def read_config(path: Location) -> dict[str, Any]:
    """The keys of a TOML file, unchecked."""
    path = Path(path).expanduser()
    if path.is_file() and path.stat().st_size > MAX_CONFIG_BYTES:
        raise InputError(
            f"{path} is larger than a config's limit of {MAX_CONFIG_BYTES // 10**6} MB. "
            "Put large matrices in CSV files, and give their paths."
        )
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Write lines such as beta = 45, or leave the file out.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is not a config. Write lines such as beta = 45.") from None


def _toml_hint(text: str, error: Exception) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", str(error))
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip(" \t")
    hints = {
        r"[^\S \t]": "It holds an unusual blank, as pasted text may. Type a plain space.",
        r"^```": "Remove this Markdown fence.",
        r"[“”‘’]": 'Use straight quotes (").',
        r"[−–]\d": "Use a plain minus sign (-).",
        r"=\s*-?\d+,\d+\s*(#|$)": "Use a decimal point, and no thousands separator.",
        r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the point: 0.5, 1.0.",
        r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
        r'".*\\': "Write paths with / or in 'single quotes'.",
        r"=\s*[A-Za-z./~]": 'Put text in quotes, as in model = "boom-bust".',
    }
    hint = next(
        (hint for pattern, hint in hints.items() if re.search(pattern, line)),
        "Give each key once, on a line such as beta = 45.",
    )
    return f" The line is {line[:80]!r}. {hint}"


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
    return validated(cls, keys, context={"folder": Path(folder or "")})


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
