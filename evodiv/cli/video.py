"""`evodiv video`: a film of a run."""

import re
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from evodiv.cli.plot import Colour, Out, Switch, Traits
from evodiv.errors import InputError
from evodiv.storage.outputs import chosen


def video(
    folder: Path,
    /,
    *,
    out: Out = None,
    frames: float | None = None,
    fps: float | None = None,
    size: str | None = None,
    start: float | None = None,
    consecutive: Switch = False,
    tour: Switch = False,
    traits: Traits = None,
    colour: Annotated[Colour, Parameter(alias="--color")] = "density",
    title: str | None = None,
    run_user_code: Switch = False,
) -> None:
    """Film an evolving community, also while it runs.

    One trait is shown against time, two as a plane, three as a turning cloud
    of species, and more in a plane that turns through all traits.

    Args:
        folder: The folder of a run.
        out: A file ending in .mp4 or .gif. Default: video.mp4, consecutive.mp4 or tour.mp4 there.
        frames: The most snapshots to show (600), or the number of consecutive generations (150).
        fps: Frames a second. Default: 30, or 10 for consecutive generations.
        size: WIDTHxHEIGHT in pixels. Default: 1280x720, or 640x360 for a GIF.
        start: The first generation. Default: the run's first, or for --consecutive its last.
        consecutive: Show every generation of a short window, with its booms and busts.
        tour: Hold one snapshot, the last or that at --start, and turn it.
        traits: The traits to show, such as --traits 1 3.
        colour: What the colour of a dot shows.
        title: A line above the picture.
        run_user_code: Allow the run's own Python functions to run, which --consecutive needs.
    """
    sides = None
    if size is not None:
        if not (match := re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", size)):
            raise InputError(f"size = {size!r}: give WIDTHxHEIGHT in pixels, such as 1280x720.")
        sides = int(match[1]), int(match[2])

    from evodiv.api import load
    from evodiv.plots.video import save_video

    name = "consecutive" if consecutive else "tour" if tour else "video"
    source = load(folder)
    with chosen(out, folder / f"{name}.mp4", source) as path:
        save_video(
            source,
            path,
            frames=frames,
            fps=fps,
            size=sides,
            start=start,
            consecutive=consecutive,
            tour=tour,
            traits=traits,
            colour=colour,
            title=title,
            run_user_code=run_user_code,
            progress=True,
        )
    print(path)
