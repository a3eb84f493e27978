"""A user's own Python function as a parameter. Nothing is imported until a simulation needs it."""

import ast
import hashlib
import inspect
import runpy
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from pydantic_core import core_schema

from evodiv.errors import InputError


@dataclass(frozen=True)
class UserFunction:
    """Where a function is defined, and the function itself if a script passed it in."""

    file: str
    name: str
    function: Callable[..., float] | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    @classmethod
    def of(cls, source: Any, folder: Path = Path()) -> "UserFunction":
        """From a function, or from "FILE.py:FUNCTION" with the file relative to `folder`."""
        if isinstance(source, UserFunction):
            return source
        function = _plain(source)
        if inspect.isfunction(function):
            file = Path(function.__code__.co_filename)
            return cls(str(file.resolve()), function.__name__, function)
        path, _, name = str(source).rpartition(":")
        if not isinstance(source, str) or not path or not name:
            raise ValueError('give a function, or its place as "FILE.py:FUNCTION"')
        return cls(str((folder / Path(path).expanduser()).resolve()), name)

    def load(self, key: str) -> Callable[..., float]:
        """The function. This runs the user's file, unless a script passed the function in."""
        if self.function is not None:
            return self.function
        if not Path(self.file).is_file():
            raise InputError(
                f"{key} = '{self}': there is no such file. Correct the path, or pass the function "
                f"itself from Python as {key}=..."
            )
        try:
            namespace = runpy.run_path(self.file, run_name="user_functions")
        except Exception as error:
            raise InputError(
                f"{key} = '{self}': running the file failed with {type(error).__name__}: {error}"
            ) from None
        function = _plain(namespace.get(self.name))
        if not inspect.isfunction(function):
            raise InputError(
                f"{key} = '{self}': the file has no function {self.name}. Define it at the top "
                f"level, or pass the function itself from Python as {key}=..."
            )
        return function

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda source, info: cls.of(source, (info.context or {}).get("folder") or Path()),
            serialization=core_schema.plain_serializer_function_ser_schema(str),
        )


def _plain(function: Any) -> Any:
    """The Python function inside one that the user has already compiled with Numba."""
    return getattr(function, "py_func", function)


def outside_values(function: Callable[..., Any]) -> dict[str, Any]:
    """The global and enclosing variables that a function reads, by name."""
    names = _names(function.__code__)
    found = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def _names(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names, inner))


def fingerprint(function: Callable[..., Any], seen: frozenset[Any] = frozenset()) -> str:
    """A hash of a function's code and of the constants and helpers it uses, but not of comments."""
    parts = [_code_text(function), repr(function.__defaults__)]
    for name, value in sorted(outside_values(function).items()):
        value = _plain(value)
        if inspect.isfunction(value) and value is not function and value not in seen:
            parts.append(f"{name}={fingerprint(value, seen | {function})}")
        elif isinstance(value, np.ndarray):
            parts.append(f"{name}={value.tolist()}")
        elif isinstance(value, int | float | str | tuple | np.generic):
            parts.append(f"{name}={value!r}")
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _code_text(function: Callable[..., Any]) -> str:
    code = function.__code__
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda inside a longer line
        definition = None
    if isinstance(definition, ast.FunctionDef):
        body = definition.body[ast.get_docstring(definition) is not None :]
        return "\n".join(ast.unparse(node) for node in (definition.args, *body))
    constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
    return repr((code.co_code, code.co_names, constants))
