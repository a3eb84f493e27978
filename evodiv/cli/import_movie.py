"""`evodiv import`: turn the movie.dat of the original Fortran program into a run."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


def import_movie(
    movie: Path, /, *, out: Annotated[Path, Parameter(alias="-o")], config: Path | None = None
) -> None:
    """Turn the movie.dat of the original program into a run, to plot, film or measure it.

    Args:
        movie: The file: frames of x1, x2, density and generation, each opened by four integers.
        out: A new folder for the run.
        config: The parameters that made the movie. Without them the defaults are recorded.
    """
    from evodiv.cli.status import describe
    from evodiv.config import resolve
    from evodiv.storage import importing
    from evodiv.storage.opening import load_run

    params = resolve(config, {"dimensions": 2, "ancestry": False})
    importing.import_movie(movie, out, params, assumed=not config)
    print(describe(load_run(out)))
