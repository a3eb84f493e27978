"""Finds the figure scripts, gets them what they need, and writes what they draw."""

import difflib
import pkgutil
import sys
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from analysis.figures._drawing import Scale
from analysis.figures._schedule import Schedule
from analysis.figures._tasks import OUTPUT, REPOSITORY, Needs, tasks_of
from evodiv.errors import InputError
from evodiv.progress import duration

PACKAGE = "analysis.figures"
GALLERY_IMAGES = REPOSITORY / "docs" / "images"


def figures(
    *names: str,
    quick: bool = False,
    gallery: bool = False,
    jobs: int | None = None,
    plan: bool = False,
    out: Annotated[Path, Parameter(show_default=False)] = OUTPUT,
) -> int:
    """Make the papers' figures, each as PNG and PDF with its data as CSV.

    Missing simulations run in parallel, stopped ones resume, and finished ones are reused.

    Parameters
    ----------
    names
        Figures to make, or the start of their names, such as boom-bust. All, if none is given.
    quick
        Make smaller, labelled versions. The default is the papers' scale.
    gallery
        Work at the gallery's scale, and also write its small images to docs/images/.
    jobs
        How many processes to use. One per core, if not given.
    plan
        Only list the figures and how long they should take.
    out
        The folder for simulations and figures, instead of runs/output/.
    """
    if quick and gallery:
        raise InputError("--quick and --gallery are different scales. Give one of them.")
    scale = Scale.QUICK if quick else Scale.GALLERY if gallery else Scale.PAPER
    scripts = find_scripts(names)
    needs = {name: script.needs(scale) for name, script in scripts.items()}
    schedule = Schedule((task for need in needs.values() for task in tasks_of(need)), out, jobs)
    if plan:
        for name, script in scripts.items():
            alone = Schedule(tasks_of(needs[name]), out, jobs)
            cost = duration(alone.seconds) if alone.missing else "stored"
            print(f"{name:{max(map(len, scripts))}} {cost:>11}  {_title(script)}")
    print(schedule.describe(), flush=True)
    if plan:
        return 0
    whole = schedule.carry_out()
    for name, script in scripts.items():
        if not all(task.done(out) for task in tasks_of(needs[name])):
            print(f"Not drawn, because of the failures above: {name}", file=sys.stderr)
            continue
        try:
            _draw(script, needs[name], scale, out, out / "figures" / scale.value / name)
        except Exception:  # A fault in one script should not cost the other figures.
            print(f"Not drawn: {name}\n{traceback.format_exc()}", file=sys.stderr)
            whole = False
    return 0 if whole else 1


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


def run_command(function: Callable[..., int], name: str, arguments: Sequence[str] | None) -> int:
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
