"""Finds the figure scripts, gets them what they need, and writes what they draw."""

import difflib
import os
import pkgutil
import shlex
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Annotated

from cyclopts import Parameter

from analysis.command import run_command
from analysis.figures._drawing import Scale
from analysis.kept import Kept, Stored
from analysis.needs import OUTPUT, REPOSITORY, SIMULATIONS, Film, Grid, Needs, behind, provide
from evodiv import InputError

PACKAGE = "analysis.figures"
GALLERY_IMAGES = REPOSITORY / "docs" / "images"


def figures(
    *names: str,
    quick: bool = False,
    gallery: bool = False,
    stored: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    slurm: bool = False,
    plan: bool = False,
    out: Annotated[Path, Parameter(show_default=False)] = OUTPUT,
) -> int:
    """Make the papers' figures, each as PNG and PDF with its data as CSV.

    The simulations are sweeps under OUT/simulations. Stopped ones resume, and finished ones are
    reused. Measuring and drawing are always done on this machine.

    Parameters
    ----------
    names
        Figures to make, or the start of their names, such as boom-bust. All, if none is given.
    quick
        Make smaller, labelled versions. The default is the papers' scale.
    gallery
        Work at the gallery's scale, and also write its small images to docs/images/. The
        tables in analysis/results/ are used if they are current, and otherwise made and replaced.
    stored
        Simulate nothing, and draw the figures whose tables are kept in analysis/results/.
    jobs
        How many processes to use. One per core, if not given.
    scheduler
        Simulate on the workers of this Dask scheduler, such as tcp://HOST:8786.
    slurm
        Write the missing simulations as a Slurm job array. Once it is done, call again to draw.
    plan
        Only list the figures and how many runs each still needs.
    out
        The folder for simulations and figures, instead of runs/output/.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs} is too few. Give 1 or more, or leave it out for all.")
    if quick + gallery + stored > 1:
        raise InputError("--quick, --gallery and --stored exclude each other. Give one of them.")
    scale = Scale.QUICK if quick else Scale.GALLERY if gallery else Scale.PAPER
    scripts = find_scripts(names)
    needs = {name: script.needs(scale) for name, script in scripts.items()}
    if gallery or stored:
        needs = {name: _from_repository(some) for name, some in needs.items()}
    if stored:
        needs = _only_stored(needs)
        scripts = {name: scripts[name] for name in needs}
    wanted = [need for some in needs.values() for need in some.values()]
    grids = behind(wanted, Grid)
    missing = {name: grid.missing(out) for name, grid in grids.items()}
    for name, script in scripts.items() if plan else ():
        runs = sum(missing[grid] for grid in behind(needs[name].values(), Grid))
        print(f"{name:{max(map(len, scripts))}} {runs:6,} runs  {_title(script)}")
    total, left = sum(grid.size for grid in grids.values()), sum(missing.values())
    print(f"Simulations: {left:,} to run or resume, {total - left:,} stored.", flush=True)
    if plan:
        return 0
    failures = provide(wanted, out, jobs=jobs, scheduler=scheduler, slurm=slurm, progress=True)
    for need in wanted if gallery else ():
        if isinstance(need, Kept) and need.done(out):
            need.keep(out)
    if slurm and left:
        job = shlex.quote(os.path.abspath(out / SIMULATIONS / "job.sbatch"))
        print(f"Submit them with: sbatch {job}\nOnce they are done, the same command goes on.")
        return 0
    for failure in failures:
        print(f"Failed: {failure}", file=sys.stderr)
    whole = True
    for name, script in scripts.items():
        if not all(need.done(out) for need in needs[name].values()):
            whole = False
            print(f"Not drawn, because of the failures above: {name}", file=sys.stderr)
            continue
        try:
            _draw(script, needs[name], scale, out, out / "figures" / scale.value / name)
        except Exception:  # A fault in one script should not cost the other figures.
            print(f"Not drawn: {name}\n{traceback.format_exc()}", file=sys.stderr)
            whole = False
    return 0 if whole else 1


def _from_repository(needs: Needs) -> Needs:
    return {
        key: Stored(need) if isinstance(need, Kept) and need.is_current() else need
        for key, need in needs.items()
    }


def _only_stored(needs: dict[str, Needs]) -> dict[str, Needs]:
    """The figures that lack nothing but their videos."""
    still = {
        name: {key: need for key, need in some.items() if not isinstance(need, Film)}
        for name, some in needs.items()
    }
    ready = {
        name: some
        for name, some in still.items()
        if all(isinstance(need, Stored) for need in some.values())
    }
    if not ready:
        raise InputError("analysis/results/ has no current tables for that. Leave out --stored.")
    if others := len(needs) - len(ready):
        print(f"Left out, as they need simulations: {others} figure{'s' * (others > 1)}.")
    return dict(ready)


def find_scripts(names: Sequence[str] = ()) -> dict[str, ModuleType]:
    """The scripts with these names, or whose names start with these words."""
    modules = pkgutil.iter_modules(import_module(PACKAGE).__path__)
    known = {m.name.replace("_", "-"): m.name for m in modules if not m.name.startswith("_")}
    chosen = [] if names else list(known)
    for name in names:
        wanted = name.lower().replace("_", "-")
        matches = [figure for figure in known if f"{figure}-".startswith(f"{wanted}-")]
        if not matches:
            close = difflib.get_close_matches(wanted, known, n=1)
            hint = f"Did you mean {close[0]}? " if close else ""
            raise InputError(f"No figure is called {name!r}. {hint}--plan lists them all.")
        chosen += matches
    return {name: import_module(f"{PACKAGE}.{known[name]}") for name in chosen}


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(figures, f"python -m {PACKAGE}", arguments)


def _title(script: ModuleType) -> str:
    return (script.__doc__ or "").partition("\n")[0]


def _draw(script: ModuleType, needs: Needs, scale: Scale, store: Path, stem: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    results = {key: task.result(store) for key, task in needs.items()}
    with plt.style.context(Path(__file__).with_name("_paper.mplstyle")):
        drawing = script.draw(results, scale)
        drawing.label(scale)
        drawing.save(stem)
        if scale is Scale.GALLERY:
            drawing.save_small(GALLERY_IMAGES / f"{stem.name}.png")
    plt.close(drawing.figure)
    print(f"Wrote {stem}.png", flush=True)
