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
    from evodiv.api import load_run
    from evodiv.cli.status import describe
    from evodiv.storage import movie as movies

    movies.import_movie(movie, out, config)
    print(describe(load_run(out)))
