"""Checks users' functions, and compiles them into loops that the engine calls by address."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from evodiv.errors import InputError, RunError
from evodiv.evolution.biology.phenotypes import CAPACITY_FAULT, GROWTH_FAULT, KERNEL_FAULT
from evodiv.evolution.models.keys import Evolution
from evodiv.inputs.code import Code, identify
from evodiv.inputs.functions import fingerprint

# The arguments that the engine supplies. Any further ones are named after keys of the config.
_ARGUMENTS = {
    "growth_map": ("load",),
    "competition_kernel": ("x", "y"),
    "carrying_capacity": ("x",),
}
_FAULTS = {
    GROWTH_FAULT: "growth_map",
    KERNEL_FAULT: "competition_kernel",
    CAPACITY_FAULT: "carrying_capacity",
}


def user_keys(params: Evolution) -> list[str]:
    """The keys for which a user has supplied a function."""
    return [key for key in _ARGUMENTS if getattr(params, key, None)]


class UserBiology:
    """The compiled functions of one simulation. Their addresses hold while this object lives."""

    def __init__(self, params: Evolution) -> None:
        self.params = params
        self.functions: dict[str, Callable[..., float]] = {}
        self.code: dict[str, Code] = {}
        self.symmetric = True
        self._compiled: dict[str, Any] = {}
        for key in user_keys(params):
            self._add(key, getattr(params, key).load(key))
        self.addresses = {key: loop.address for key, loop in self._compiled.items()}

    def _add(self, key: str, function: Callable[..., float]) -> None:
        from evodiv.evolution.biology.user_loops import compile_loop

        extras = self._extras(key, function)
        self._rehearse(key, function, extras)
        self.functions[key], self.code[key] = function, identify(function)
        try:
            self._compiled[key] = compile_loop(key, function, extras, self.params.dimensions)
        except Exception as error:  # Numba raises many kinds
            lines = [line for line in str(error).splitlines() if line.strip()]
            cause = next((line for line in lines if not line.startswith("Failed in")), repr(error))
            raise self._refusal(
                key, f"Numba cannot compile it ({cause.strip()}). Use numbers, math and NumPy only"
            ) from None

    def _extras(self, key: str, function: Callable[..., float]) -> tuple[Any, ...]:
        """Values for the arguments after the engine's own."""
        given = _ARGUMENTS[key]
        arguments = list(inspect.signature(function).parameters.values())
        if len(arguments) < len(given):
            raise self._refusal(key, f"it must take the arguments ({', '.join(given)})")
        values = []
        for argument in arguments[len(given) :]:
            value = vars(self.params).get(argument.name, argument.default)
            if not isinstance(value, int | float | tuple):
                raise self._refusal(
                    key,
                    f"its argument {argument.name} is not a numeric key of the config. "
                    "Rename it, or give it a default",
                )
            values.append(value)
        return tuple(values)

    def _rehearse(self, key: str, function: Callable[..., float], extras: tuple[Any, ...]) -> None:
        """Call it in plain Python first, where a mistake raises instead of reading stray memory."""
        points = np.random.default_rng(0).uniform(-1, 1, (32, 2, self.params.dimensions))
        points *= np.geomspace(0.03, 1, len(points))[:, None, None]
        trials: list[tuple[Any, ...]] = [(0.5,), (1.0,)]
        if key != "growth_map":
            trials = [tuple(pair)[: len(_ARGUMENTS[key])] for pair in (*points, *points[:, ::-1])]
        values = []
        for trial in trials:
            place = ", ".join(str(np.round(argument, 3).tolist()) for argument in trial)
            try:
                with np.errstate(all="ignore"):
                    values.append(float(function(*trial, *extras)))
            except Exception as error:
                problem = f"at ({place}) it raised {type(error).__name__}: {error}"
                raise self._refusal(key, problem) from None
            if not 0 <= values[-1] < math.inf:
                problem = f"at ({place}) it gave {values[-1]}. Return a finite number, 0 or more"
                raise self._refusal(key, problem)
        if key == "competition_kernel":
            forth, back = np.reshape(values, (2, -1))
            self.symmetric = np.allclose(forth, back, rtol=1e-10, atol=1e-14)

    def _refusal(self, key: str, problem: str) -> InputError:
        return InputError(f"{key} = '{getattr(self.params, key)}': {problem}.")

    def notes(self) -> dict[str, Any]:
        """What a checkpoint says of the functions."""
        return {
            "code": {key: code.model_dump(exclude={"files"}) for key, code in self.code.items()}
        }

    def check_unchanged(self, notes: dict[str, Any]) -> None:
        """Refuse to carry on a run with other functions than it began with."""
        for key, function in self.functions.items():
            if key in notes.get("code", {}):
                change = self.code[key].change_from(Code(**notes["code"][key]))
                changed = bool(change and change.certain)
            else:
                changed = notes.get("fingerprints", {}).get(key) != fingerprint(function)
            if changed:
                raise self._refusal(
                    key,
                    "the function, or a value that it uses, has changed since this run began. "
                    "Restore it, or start a new run from this one with --from",
                )

    def raise_fault(self, tally: Any) -> None:
        """Raise if the engine met an impossible value from one of the functions."""
        if key := _FAULTS.get(int(tally["fault"])):
            raise RunError(
                f"{key} = '{getattr(self.params, key)}' raised an error, or gave a negative or "
                f"non-finite value, at generation {tally['generation']:,}. Make it return a "
                "finite number, 0 or more, for every input."
            )
