"""The communities on which the engine is timed. `runs/data/README.md` says where they come from."""

import time
from dataclasses import dataclass
from typing import Any

import evodiv
from analysis.needs import CONFIGS

Keys = dict[str, Any]


@dataclass(frozen=True)
class Case:
    keys: Keys
    generations: int
    """Enough for a second or two."""


def _case(community: str, generations: int, **keys: Any) -> Case:
    initial = str(CONFIGS / "data" / f"community_{community}.csv")
    return Case({"initial": initial, "beta": 44.3, "threads": 1, **keys}, generations)


CASES = {
    "d=2": _case("2d", 300_000),
    "d=3": _case("3d", 20_000),
    "d=4": _case("4d", 3000),
    "d=6": _case("6d", 40_000),
    "d=10": _case("10d", 50_000),
    "clusters": _case("5d_clusters", 3000),
    "asymmetric": _case("2d", 100_000, asymmetry=0.1),
    "beta=1": _case("2d", 100_000, beta=1),
}


def timed(keys: Keys, generations: int, seed: int = 1, **more: Any) -> tuple[float, evodiv.Run]:
    """Seconds for each generation of a whole call of `simulate`, and the run."""
    start = time.perf_counter()
    run = evodiv.simulate(keys | more, generations=generations, seed=seed)
    return (time.perf_counter() - start) / generations, run
