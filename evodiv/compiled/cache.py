"""The disk cache of compiled kernels.

Numba's own misses edits to a callee in another file, fails where no folder is writable, and lets
parallel workers race for its index. This one keeps a file for each compiled function, renamed into
place, in a folder named after a hash of the sources. Any failure of it only costs a compilation.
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
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import caching, serialize

_PACKAGE = Path(__file__).parents[1]


@functools.cache
def _cache_folder(subpackage: str) -> Path:
    """Kernels call only their own subpackage and this one: hash those."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for pattern in ("compiled/*.py", f"{subpackage}.py", f"{subpackage}/**/*.py"):
        for source in sorted(_PACKAGE.glob(pattern)):
            digest.update(source.read_bytes())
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


class KernelCache(caching.Cache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = repr(function)
        self._py_func = function
        self._impl = _Serialiser(function)
        self._cache_file = _Files(function)
        self._cache_path = str(self._cache_file.folder)
        self.enable()
