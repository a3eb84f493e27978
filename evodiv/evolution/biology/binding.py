"""Gives a user's function its arguments, tries it out, and has it compiled."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from evodiv.errors import InputError
from evodiv.evolution.models.evolving import Evolving
from evodiv.evolution.models.own_keys import REQUIRED, TIME
from evodiv.inputs.code import Code, identify
from evodiv.inputs.functions import UserFunction, fingerprint

_COMPILED: dict[object, Any] = {}


@dataclass(frozen=True)
class Supplied:
    """An argument that the engine fills in at each call: "time" or "impact"."""

    what: str


@dataclass(frozen=True)
class Bound:
    """A function with the values of its named arguments."""

    key: str
    place: str
    function: Callable[..., Any]
    leading: int
    named: dict[str, Any]
    code: Code

    @classmethod
    def of(cls, params: Evolving, key: str, function: Callable[..., Any]) -> "Bound":
        given, keys = params._given_by_position(key), dict(params)
        place = f"{key} = '{keys[key]}'" if isinstance(keys.get(key), UserFunction) else key
        if len(inspect.signature(function).parameters) < len(given):
            raise InputError(f"{place}: it must take the arguments ({', '.join(given)}).")
        named: dict[str, Any] = {}
        for name, default in params._named_arguments(key, function).items():
            value = default if keys.get(name) is None else keys[name]
            if default is REQUIRED and (name in TIME or (name, key) == ("impact", "growth")):
                value = Supplied("time" if name in TIME else name)
            elif value is REQUIRED and name not in type(params).model_fields:
                raise InputError(
                    f"{place}: its argument {name} is not a numeric key of the config. "
                    f"Set it as you would any key, such as {name} = 1, or give it a default."
                )
            elif name in (params.model_extra or {}) and isinstance(value, tuple):
                value = value if isinstance(default, tuple) else np.array(value, np.float64)
            elif isinstance(value, list | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
                value = np.array(value, np.float64)
            elif not isinstance(value, int | float | tuple | np.number):
                raise InputError(
                    f"{place}: its argument {name} is not a numeric key of the config. "
                    "Rename it, or give it a number as its default."
                )
            named[name] = value
        return cls(key, place, function, len(given), named, identify(function))

    @property
    def timed(self) -> bool:
        return any(isinstance(v, Supplied) and v.what == "time" for v in self.named.values())

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}.")

    def tried(self, *leading: Any, **supplied: Any) -> Any:
        """Call it in plain Python, where a mistake raises instead of touching stray memory."""
        named = {
            k: supplied[v.what] if isinstance(v, Supplied) else v for k, v in self.named.items()
        }
        arguments = [np.array(value) if np.ndim(value) else value for value in leading]
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self.function(*arguments, **named), np.float64), arguments
        except Exception as error:
            raise self.refusal(
                f"at ({described(leading)}) it raised {type(error).__name__}: {error}"
            ) from None

    def compiled(self, build: Callable[..., Any], *constants: Any) -> Any:
        """`build(self, *constants)`, once in a process for each function and set of values."""
        values = [
            v.tolist() if isinstance(v, np.ndarray) else v
            for v in (*self.named.values(), *constants)
        ]
        kinds = [type(value) for value in self.named.values()]
        known = build, self.key, self.code.steps, repr(self.code.values), repr((values, kinds))
        if known not in _COMPILED:
            try:
                _COMPILED[known] = build(self, *constants)
            except Exception as error:  # Numba raises many kinds
                lines = [line for line in str(error).splitlines() if line.strip()]
                cause = next((x for x in lines if not x.startswith("Failed in")), repr(error))
                raise self.refusal(
                    f"Numba cannot compile it ({cause.strip()}). Use numbers, math and NumPy only"
                ) from None
        return _COMPILED[known]


def described(arguments: Any) -> str:
    return ", ".join(str(np.round(argument, 3).tolist()) for argument in arguments)


class Functions:
    """The user's functions of one simulation."""

    def __init__(self, params: Evolving, functions: dict[str, Callable[..., Any]]) -> None:
        self.bound = {key: Bound.of(params, key, function) for key, function in functions.items()}
        self.own = [key for key, value in params if isinstance(value, UserFunction)]
        taken = {name for bound in self.bound.values() for name in bound.named}
        for key in (params.model_extra or {}).keys() - taken:
            raise InputError(f"{key} is no key of the model, and none of your functions takes it.")

    @property
    def timed(self) -> bool:
        return any(bound.timed for bound in self.bound.values())

    def notes(self) -> dict[str, Any]:
        """What a checkpoint says of the functions."""
        return {
            "code": {key: self.bound[key].code.model_dump(exclude={"files"}) for key in self.own}
        }

    def check_unchanged(self, notes: dict[str, Any]) -> None:
        """Refuse to carry on a run with other functions than it began with."""
        for bound in map(self.bound.__getitem__, self.own):
            if bound.key in notes.get("code", {}):
                change = bound.code.change_from(Code(**notes["code"][bound.key]))
                changed = bool(change and change.certain)
            else:
                changed = notes.get("fingerprints", {}).get(bound.key) != fingerprint(
                    bound.function
                )
            if changed:
                raise bound.refusal(
                    "the function, or a value that it uses, has changed since this run began. "
                    "Restore it, or start a new run from this one with --from"
                )

    def raise_fault(self, tally: Any, place: str = "") -> None:
        """Raise if the engine met an impossible value from one of the functions."""
        raise NotImplementedError
