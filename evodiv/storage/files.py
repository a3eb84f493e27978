"""Writing a file so that a kill or a power cut leaves the old one or the new one, whole."""

import contextlib
import errno
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from evodiv.errors import InputError, RunError
from evodiv.inputs.exact_csv import write_exact
from evodiv.inputs.table import Table

DRAFTS = ".draft-*"


@contextlib.contextmanager
def replacing(path: Path, keep_old_as: Path | None = None) -> Iterator[BinaryIO]:
    """Write to a draft, which takes the place of `path` once it is safely on disk."""
    draft = path.with_name(DRAFTS.replace("*", uuid.uuid4().hex))
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as and path.exists():
            path.replace(keep_old_as)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    _sync_folder(path.parent)


@contextlib.contextmanager
def output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft of a file that a user asked for, and rename it to `path` once it is whole."""
    target = Path(path).absolute()
    draft = target.with_name(f".output-{uuid.uuid4().hex[:12]}{target.suffix.lower()}")
    try:
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, "It is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(
            f"output = {os.fspath(path)!r} cannot be written ({error.strerror}). "
            "Choose another file with -o."
        ) from None
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise RunError(f"Could not write {os.fspath(path)}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def is_damage(error: Exception) -> bool:
    """Whether a failed read is the file's fault, and not one of permissions or memory."""
    faults = (None, errno.ENOENT, errno.EIO, errno.EINVAL)
    return not isinstance(error, MemoryError) and getattr(error, "errno", None) in faults


def write_text(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    with replacing(path) as file:
        file.write(text.encode())


def write_table(path: Path, table: Table) -> None:
    with replacing(path) as file:
        write_exact(file, table)


def _sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
