"""Runs users' Python files, and knows the text that was run. A worker runs the planned text."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import linecache
import re
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import machinery
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from evodiv.inputs.text import read_text

_planned: ContextVar[dict[str, "Source"] | None] = ContextVar("planned", default=None)
_RUN: dict[str, str] = {}  # by path, the text that was last run
_IMPORTED: dict[str, str] = {}  # the paths of the modules that were imported here, by name
_running = threading.RLock()


@dataclass(frozen=True)
class Source:
    """A file of the user's, or a cell of a notebook."""

    path: str
    text: str
    module: str | None = None
    """The name by which it is imported, if it is."""

    @property
    def kept_as(self) -> str:
        """A file name that no other text has."""
        digest = hashlib.sha256(self.text.encode(errors="replace")).hexdigest()
        return f"{re.sub(r'[^A-Za-z0-9_]+', '', Path(self.path).stem)[:40]}-{digest[:8]}.py"

    def is_current(self) -> bool:
        """Whether running the file would run this text."""
        return exists(self.path) and current_text(self.path) == self.text


@functools.cache
def is_own(path: str | None) -> bool:
    """Whether a file is the user's, and belongs neither to Python nor to an installed package."""
    if not path or path.startswith("<frozen"):
        return False
    place = Path(path).resolve()
    homes = [Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]]
    installed = {"site-packages", "dist-packages"} & set(place.parts)
    return not installed and not any(map(place.is_relative_to, homes))


def current_text(path: str) -> str:
    """What running this file would run."""
    if source := (_planned.get() or {}).get(path):
        return source.text
    content = Path(path).read_bytes()
    try:
        return importlib.util.decode_source(content)
    except (SyntaxError, UnicodeError):
        return read_text(Path(path))


def exists(path: str) -> bool:
    return path in (_planned.get() or {}) or Path(path).is_file()


def known_text(path: str) -> str:
    """The text that was run, as far as is known. Empty for what was typed at a prompt."""
    if path not in _RUN:
        linecache.checkcache(path)
    return _RUN.get(path) or "".join(linecache.getlines(path))


def run_file(path: str, text: str, name: str) -> ModuleType:
    """Run a file as a module of this name. It can import the files beside it."""
    module, folder = ModuleType(name), str(Path(path).parent)
    module.__file__ = path
    with _running, as_planned((_planned.get() or {}).values()):
        _forget_stale_modules(folder)
        sys.modules[name], _RUN[path] = module, text
        sys.path.append(folder)
        try:
            exec(compile(text, path, "exec"), vars(module))
        finally:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
    return module


@contextlib.contextmanager
def as_planned(sources: Iterable[Source]) -> Iterator[None]:
    """Within this, these files have these texts, whatever has become of them on disk."""
    token = _planned.set({source.path: source for source in sources})
    try:
        with _running:
            if _Finder not in sys.meta_path:
                sys.meta_path.insert(0, _Finder)
            _forget_stale_modules()
        yield
    finally:
        _planned.reset(token)


def _forget_stale_modules(folder: str | None = None) -> None:
    """Have the modules imported afresh if one was edited, or has a namesake in `folder`."""
    planned = {source.module: source.path for source in (_planned.get() or {}).values()}

    def is_stale(name: str, path: str) -> bool:
        rival = machinery.PathFinder.find_spec(name, [*sys.path, folder]) if folder else None
        found = rival.origin if rival and "." not in name else None
        edited = not Source(path, _RUN.get(path, "")).is_current()
        return edited or planned.get(name, found or path) != path

    importlib.invalidate_caches()
    if any(is_stale(name, path) for name, path in _IMPORTED.items()):
        for name, path in _IMPORTED.items():
            sys.modules.pop(name, None)
            _RUN.pop(path, None)
        _IMPORTED.clear()


def with_imports(paths: Iterable[str]) -> tuple[Source, ...]:
    """These files, and all the user's modules that they import, directly or not."""
    modules = {
        name: str(file)
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and module.__dict__.get("__spec__") and name != "__main__"
        if str(file := module.__dict__.get("__file__")).endswith(".py") and is_own(file)
    }
    names = {file: name for name, file in modules.items() if name != "__mp_main__"}
    found: dict[str, Source] = {}
    waiting = list(paths)
    while waiting:
        if (path := waiting.pop()) not in found and (text := known_text(path)):
            found[path] = Source(path, text, names.get(path))
            package = getattr(sys.modules.get(names.get(path, "")), "__package__", None)
            waiting += [modules[name] for name in _imports(text, package) if name in modules]
    return tuple(found[path] for path in sorted(found))


@functools.lru_cache(256)
def parsed(text: str) -> ast.Module:
    """Empty if the text is not plain Python, as a cell with magic commands is not."""
    try:
        return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


@functools.lru_cache(256)
def _imports(text: str, package: str | None) -> frozenset[str]:
    names = []
    for node in ast.walk(parsed(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            with contextlib.suppress(ImportError):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{home}.{alias.name}" for alias in node.names]
    parts = [name.split(".") for name in names]
    return frozenset(".".join(name[: end + 1]) for name in parts for end in range(len(name)))


class _Loader(machinery.SourceFileLoader):
    """It ignores .pyc files, which miss an edit of the same size within the same second."""

    def get_code(self, name: str) -> CodeType:
        _RUN[self.path], _IMPORTED[name] = current_text(self.path), self.path
        return compile(_RUN[self.path], self.path, "exec", dont_inherit=True)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> machinery.ModuleSpec | None:
        planned = _planned.get()
        if planned is None or name.partition(".")[0] in sys.stdlib_module_names:
            return None
        file = next((source.path for source in planned.values() if source.module == name), None)
        if file is None:
            usual = machinery.PathFinder.find_spec(name, path)
            file = usual.origin if usual else None
        if not (file and file.endswith(".py") and is_own(file)):
            return None
        return importlib.util.spec_from_file_location(name, file, loader=_Loader(name, file))
