"""Turns pydantic's findings into one sentence per key: the key, its value and the remedy."""

import difflib
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from evodiv.errors import InputError

M = TypeVar("M", bound=BaseModel)
Others = Callable[[], Mapping[str, type[BaseModel]]]

_REMEDIES = {
    "greater_than": "use a value above {gt}",
    "greater_than_equal": "use a value of at least {ge}",
    "less_than": "use a value below {lt}",
    "less_than_equal": "use a value of at most {le}",
    "finite_number": "use a finite number",
    "literal_error": "choose {expected}",
    "too_short": "give a list of at least {min_length}",
    "too_long": "give a list of at most {max_length}",
    "value_error": "{error}",
    "assertion_error": "{error}",
    "extra_forbidden": "remove this unknown key",
    "missing": "give this key too",
}
_KINDS = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "list": "a list, such as [1, 2]",
    "tuple": "a list, such as [1, 2]",
}
# What the papers and other programs call our keys.
_SYNONYMS = {
    "lambda": "growth_rate",
    "mu": "mutation_rate",
    "d": "dimensions",
    "generations": "duration",
    "duration": "generations",
}


def validated(
    cls: type[M], keys: Mapping[str, Any], context: Any = None, others: Others = dict
) -> M:
    """An instance of `cls`, or an InputError with a line for each key at fault.

    `others` gives the models to which an unknown key may belong.
    """
    try:
        return cls.model_validate(keys, context=context)
    except ValidationError as error:
        by_key: dict[Any, list[ErrorDetails]] = {}
        for finding in error.errors():
            if finding["type"] != "default_factory_not_called":
                by_key.setdefault(finding["loc"][0] if finding["loc"] else None, []).append(finding)
        lines = [_sentence(cls, key, keys, findings, others) for key, findings in by_key.items()]
        raise InputError("\n".join(line.rstrip(".") + "." for line in lines)) from None


def shown(value: Any) -> str:
    """A value, short enough for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if hasattr(value, "shape") or hasattr(getattr(value, "values", None), "shape"):
        shape = value.shape if hasattr(value, "shape") else value.values.shape
        return f"(a table of {' x '.join(map(str, shape))})"
    short = reprlib.Repr()
    short.maxstring = short.maxother = 200
    return short.repr(value)


def _sentence(
    cls: type[BaseModel],
    key: Any,
    keys: Mapping[str, Any],
    findings: list[ErrorDetails],
    others: Others,
) -> str:
    if key is None:
        return _remedy(findings[0])
    if key not in cls.model_fields:
        return f"{key} = {shown(keys.get(key))}: {unknown_key(cls, str(key), keys, others)}"
    if key not in keys and findings[0]["type"] == "missing":
        return f"{key} is missing: add it. {cls.model_fields[key].description or ''}".strip()
    value = keys.get(key, findings[0]["input"])
    # A key that takes several forms fails once per form. Report the form that the user aimed at.
    aimed = [finding for finding in findings if not _is_wrong_kind(finding)]
    if not aimed:
        inside = [f for f in findings if any(isinstance(step, int) for step in f["loc"])]
        aimed = inside or findings
        if not inside:
            remedies = dict.fromkeys(_remedy(finding) for finding in findings)
            return f"{key} = {shown(value)}: {', or '.join(remedies)}"
    finding = aimed[0]
    items = [str(step + 1) for step in finding["loc"] if isinstance(step, int)]
    where = f"in item {', '.join(items)}, " if items else ""
    if finding["type"] in ("missing", "extra_forbidden"):
        where += f"at {finding['loc'][-1]}, "
    return f"{key} = {shown(value)}: {where}{_remedy(finding)}"


def _is_wrong_kind(finding: ErrorDetails) -> bool:
    return finding["type"].endswith(("_type", "_parsing")) or finding["type"] == "literal_error"


def _remedy(finding: ErrorDetails) -> str:
    if finding["type"] in _REMEDIES:
        bounds = {
            name: int(value) if isinstance(value, float) and value.is_integer() else value
            for name, value in finding.get("ctx", {}).items()
        }
        return _REMEDIES[finding["type"]].format(**bounds)
    kind = _KINDS.get(finding["type"].split("_")[0])
    return f"give {kind}" if kind else finding["msg"]


def unknown_key(
    cls: type[BaseModel], key: str, keys: Mapping[str, Any], others: Others = dict
) -> str:
    if key in ("sweep", "replicates"):
        return "this key belongs to a sweep. Run the file with `evodiv sweep`"
    if isinstance(keys.get(key), dict):
        return f"a config is flat. Remove the line [{key}]"
    spelt = key.lower().replace("-", "_")
    start = f"model {keys['model']!r} has no such key." if "model" in keys else "no such key."
    if _SYNONYMS.get(spelt) in cls.model_fields:
        return f"{start} Use {_SYNONYMS[spelt]}"
    hints = [
        f"Did you mean {close}?" for close in difflib.get_close_matches(spelt, cls.model_fields, 1)
    ]
    if owners := [name for name, other in others().items() if key in other.model_fields]:
        hints.append(f"It belongs to model {', '.join(map(repr, owners[:4]))}.")
    return " ".join([start, *hints, "`evodiv run --model NAME --help` lists the keys"])
