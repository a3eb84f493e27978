"""Short ways to run the configs under runs/classic."""

from pathlib import Path

import evodiv

CLASSIC = Path(__file__).parent.parent / "runs" / "classic"


def classic(name, out=None, **keys):
    return evodiv.simulate(CLASSIC / f"{name}.toml", out, **{"seed": 1} | keys)


def simulate(model, **keys):
    return evodiv.simulate({"model": model, "seed": 1} | keys)


def final(run):
    return run.abundances.iloc[-1].to_numpy()
