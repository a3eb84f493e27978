"""How a failure reaches the user: in a sentence without a traceback, and as an exit status."""

import contextlib
import errno
import os
import re
import shlex
import sys

FAILED = 1
BAD_INPUT = 2
STOPPED = 75
"""Unfinished, but saved and resumable: EX_TEMPFAIL of sysexits.h."""
INTERRUPTED = 130


class InputError(ValueError):
    """A value, file or folder cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Valid input, but the work could not go on: a solver failed, or disk or memory ran out."""


def tell(message: object) -> None:
    """Write to standard error, if that is still possible."""
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def pasteable(path: str | os.PathLike[str]) -> str:
    """A path as one word of a command, in this system's shell."""
    text = os.fspath(path)
    if text.startswith(("-", "~")):  # which would be taken for a flag, or for the home folder
        text = os.path.join(os.curdir, text)
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.search(r"[$`]", text):  # PowerShell acts on these within double quotes
        return "'" + text.replace("'", "''") + "'"
    return text if re.fullmatch(r"[\w.:\\/+-]+", text) else f'"{text}"'


def is_closed_pipe(error: OSError) -> bool:
    """Whether the reader has left, which Windows may call an invalid argument."""
    invalid = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or invalid
