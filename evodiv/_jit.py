"""The one place that decides how kernels are compiled and cached.

Numba's own disk cache misses edits to a callee in another file, fails where no folder is writable,
and lets parallel workers race for its index. Ours keeps one file per compiled function, renamed
into place, in a folder named after a hash of the sources. Any failure of it costs a compilation.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import platformdirs
from numba.core import caching, serialize

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# Sums vectorise only if they may be reordered and fused. The flags that assume there is no NaN or
# infinity stay off, because kernels must be able to notice both.
_SUM_FLAGS = {"reassoc", "contract"}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function whose sums may be reordered for speed."""
    return _compile(function, fastmath=_SUM_FLAGS)


def ordered_kernel(function: F) -> F:
    """Compile a function whose arithmetic must happen in the order written."""
    return _compile(function, fastmath={"contract"}, _nrt=True)


def lean_kernel(function: F) -> F:
    """An `ordered_kernel` that allocates nothing, and so need not count references to arrays."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def inner_kernel(function: F) -> F:
    """A `lean_kernel` that only other kernels can call, which halves the time to compile it."""
    return _compile(function, fastmath={"contract"}, _nrt=False, **_NO_WRAPPERS)


def inlined(function: F) -> F:
    """Compile a small function, in the order written, into its callers so their loops vectorise."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    ours = function.__module__.startswith("evodiv.")
    if ours and not os.environ.get("EVODIV_NO_CACHE"):
        # The cache classes are Numba's internals: if they move, run without a cache.
        with contextlib.suppress(AttributeError, OSError, RuntimeError, TypeError):
            compiled._cache = _Cache(function)
    return compiled


@functools.cache
def _cache_folder(subpackage: str) -> Path:
    """Kernels call only their own subpackage and the private top-level modules: hash those."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    sources = [*_PACKAGE.glob("_[!_]*.py"), *_PACKAGE.glob(f"{subpackage}.py")]
    for source in sorted([*sources, *(_PACKAGE / subpackage).rglob("*.py")]):
        text = source.read_bytes()
        if b"_jit import" in text or subpackage == "evolution" or source.parent == _PACKAGE:
            digest.update(text)
    root = os.environ.get("EVODIV_CACHE_DIR") or platformdirs.user_cache_dir("evodiv")
    return Path(root) / f"{subpackage}-{digest.hexdigest()[:16]}"


class _Files:
    """Stands in for Numba's index and data files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self.folder = _cache_folder(function.__module__.split(".")[1])

    def _path(self, key: object) -> Path:
        return self.folder / f"{self.name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"

    def load(self, key: object) -> object:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:32], content[32:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == checksum else None

    def save(self, key: object, data: object) -> None:
        payload = serialize.dumps(data)
        draft = self.folder / f"draft-{uuid.uuid4().hex}"
        try:
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path(key))
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


class _NoLocator:
    def ensure_cache_path(self) -> None:
        """`_Files` makes its own folder."""


class _Serialiser(caching.CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._lineno = function.__code__.co_firstlineno
        self._locator = _NoLocator()

    def check_cachable(self, result: Any) -> bool:
        return not result.library.has_dynamic_globals and not result.lifted


class _Cache(caching.Cache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = repr(function)
        self._py_func = function
        self._impl = _Serialiser(function)
        self._cache_file = _Files(function)
        self._cache_path = str(self._cache_file.folder)
        self.enable()
