"""Where pictures, films and reports are written."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evodiv.errors import InputError, RunError

FIGURE_FORMATS = ("png", "pdf", "svg")
VIDEO_FORMATS = ("mp4", "gif")
REPORT_FORMATS = ("html", "htm")


def file_format(path: str | os.PathLike[str], formats: tuple[str, ...]) -> str:
    """The format that a file's ending asks for, which must be one of `formats`."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in formats:
        choices = " or ".join(f".{name}" for name in formats)
        raise InputError(f"output = {os.fspath(path)!r}: give a file name that ends in {choices}.")
    return ending


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft to write, and rename it to `path` when done, so a failure loses nothing."""
    target = Path(path).absolute()
    draft = target.with_name(f".drawing-{uuid.uuid4().hex[:12]}{target.suffix.lower()}")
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
