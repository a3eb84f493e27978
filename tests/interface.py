"""Lists the public interface. To record a release: python -m tests.interface > FILE.json"""

import contextlib
import inspect
import io
import json
import re
from importlib import import_module

from pydantic import BaseModel

PACKAGES = ["", ".config", ".continuous", ".evolution", ".measures", ".plots", ".plots.style"]
PACKAGES += [".species", ".sweeps", ".theory"]
COMMANDS = ["run", "sweep", "status", "plot", "video", "report", "export", "import"]


def arguments(function):
    """Each argument's kind, place if it has one, and default."""
    return {
        name: [p.kind.name, place if p.kind < p.VAR_POSITIONAL else None, default(p.default)]
        for place, (name, p) in enumerate(inspect.signature(function).parameters.items())
    }


def default(value):
    return "required" if value is inspect.Parameter.empty else repr(value)


def members(name, value):
    """The entries for a name, and for the methods and attributes of a class."""
    if name.startswith("analysis") and name.endswith(("Compute", "Film", "Simulate")):
        return {name: arguments(value)}  # scripts make these, and only the command calls on them
    if not inspect.isclass(value):
        return {name: arguments(value) if inspect.isfunction(value) else {}}
    plain = not issubclass(value, BaseModel | BaseException) and value.__name__ not in (
        "Run",
        "Sweep",
    )
    found = {name: arguments(value) if plain else {}}
    for member in set(dir(value)) - set(dir(BaseModel)) - set(dir(BaseException)):
        if not member.startswith("_"):
            found |= members(f"{name}.{member}", inspect.getattr_static(value, member))
    return found


def flags(main, *words):
    with contextlib.redirect_stdout(text := io.StringIO()):
        main([*words, "--help"])
    return dict.fromkeys(re.findall(r"(?<![\w-])(--?[a-z][\w-]*)", text.getvalue()), [])


def interface():
    found = {}
    for module in map(import_module, [*(f"evodiv{p}" for p in PACKAGES), "analysis.figures"]):
        for name in getattr(module, "__all__", ()):
            found |= members(f"{module.__name__}.{name}", getattr(module, name))
    found |= members("evodiv.table.Table", import_module("evodiv.table").Table)
    main = import_module("evodiv.cli").main
    for name, cls in import_module("evodiv.registry").models().items():
        if cls.__module__.startswith("evodiv."):
            found[f"model {name}"] = {
                key: ["key", None, "required" if field.is_required() else repr(field.default)]
                for key, field in cls.model_fields.items()
            }
    found |= {f"evodiv {command}": flags(main, command) for command in COMMANDS}
    return found | {"figures": flags(import_module("analysis.figures._command").main)}


if __name__ == "__main__":
    entries = [
        f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in sorted(interface().items())
    ]
    print("{\n" + ",\n".join(entries) + "\n}")
