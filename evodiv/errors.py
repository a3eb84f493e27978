"""How a failure reaches the user: in a sentence without a traceback, and as an exit status."""

import contextlib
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
