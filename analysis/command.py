"""Turns a function into a command."""

import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

from evodiv import InputError


def run_command(
    function: Callable[..., int | None], name: str, arguments: Sequence[str] | None
) -> int:
    """Call a function with the command line's arguments, and give the exit status."""
    app = App(
        name=name,
        default_command=function,
        default_parameter=Parameter(negative=()),
        version_flags=(),
        result_action="return_value",
    )
    try:
        return app(arguments, exit_on_error=False) or 0
    except CycloptsError:
        return 2
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        return 130
