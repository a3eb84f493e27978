"""A model of the user's own, named as FILE.py:CLASS. Only `load_class` runs the file."""

import ast
import contextlib
import functools
import hashlib
import linecache
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from evodiv.errors import InputError, RunError
from evodiv.inputs import code_files
from evodiv.inputs.code_files import Source
from evodiv.model import Parameters

_LOADED: dict[tuple[str, str], tuple[ModuleType, tuple[Source, ...]]] = {}


@dataclass(frozen=True)
class ModelFile:
    """A class, and the text of its file at the time when it was loaded."""

    file: str
    name: str
    text: str

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    @functools.cached_property
    def mark(self) -> str:
        """Tells one model from another, wherever its file lies and whatever its comments say."""
        code = ast.unparse(ast.parse(self.text))
        return f"{self.name}-{hashlib.sha256(code.encode()).hexdigest()[:12]}"

    def load(self) -> type[Parameters]:
        module, sources = _LOADED.get((self.file, self.text), (None, ()))
        if not module or not all(s.path == self.file or s.is_current() for s in sources):
            module = self._run()
            _LOADED[self.file, self.text] = module, code_files.with_imports([self.file])
        namespace = vars(module)
        classes = {
            name: cls
            for name, cls in namespace.items()
            if isinstance(cls, type) and issubclass(cls, Parameters)
            if not cls.__module__.startswith("evodiv.")
        }
        if self.name not in classes:
            raise InputError(
                f"model = '{self}': the file has no class {self.name} that derives from "
                f"evodiv.continuous.Model. It has: {', '.join(classes) or 'none'}."
            )
        cls = classes[self.name]
        _FILES[cls] = self
        cls.__reduce__ = _reduce  # type: ignore[method-assign, assignment]
        return cls

    def _run(self) -> ModuleType:
        digest = hashlib.sha256(f"{self.file}\n{self.text}".encode()).hexdigest()
        linecache.checkcache(self.file)
        try:
            return code_files.run_file(self.file, self.text, f"user_model_{digest[:12]}")
        except (Exception, SystemExit) as error:
            raise InputError(f"model = '{self}': {_described(error, self.file)}") from None


_FILES: dict[type, ModelFile] = {}


def is_file_model(name: object) -> bool:
    return isinstance(name, str) and name.rpartition(":")[0].lower().endswith(".py")


def located(name: str, folder: Path) -> str:
    """The same model, by a path that works from any directory."""
    path, _, cls = name.rpartition(":")
    return f"{(folder / Path(path).expanduser()).resolve()}:{cls}"


def load_class(name: str) -> type[Parameters]:
    path, _, cls = located(name, Path()).rpartition(":")
    if not code_files.exists(path):
        raise InputError(f"model = {name!r}: there is no file {path}. Correct the path.")
    return ModelFile(path, cls, code_files.current_text(path)).load()


def loaded_class(name: str) -> type[Parameters] | None:
    """The class, if this process has run its file already."""
    return next((cls for cls, file in reversed(_FILES.items()) if str(file) == name), None)


def model_file(params: Parameters) -> ModelFile | None:
    return _FILES.get(type(params))


def _reduce(params: Parameters) -> Any:
    """Workers get the text, so they need not see the file, and an edit does not reach them."""
    if file := model_file(params):
        return _empty, (file,), params.__getstate__()
    return object.__new__, (type(params),), params.__getstate__()


def _empty(file: ModelFile) -> Parameters:
    return object.__new__(file.load())


@contextlib.contextmanager
def blaming_the_file(cls: type) -> Iterator[None]:
    """Turns an exception in a model's file into an error that gives its line."""
    try:
        yield
    except (InputError, RunError, MemoryError):
        raise
    except Exception as error:
        file = _FILES.get(cls)
        if not file:
            raise
        if isinstance(error, NotImplementedError):
            raise InputError(
                f"model = '{file}': give the class a method system(self, rng)."
            ) from None
        if not any(
            frame.filename == file.file for frame in traceback.extract_tb(error.__traceback__)
        ):
            raise
        raise InputError(f"model = '{file}': {_described(error, file.file)}") from None


def _described(error: BaseException, file: str) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    where = f"line {lines[-1]}" if lines else "the file"
    return f"{where} failed with {type(error).__name__}: {error}"
