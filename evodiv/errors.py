"""The two failures that a user is told about in a sentence, without a traceback."""


class InputError(ValueError):
    """A value, file or folder cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Valid input, but the work could not go on: a solver failed, or disk or memory ran out."""
