"""The communities on which the engine is timed."""

import time
from dataclasses import dataclass
from typing import Any

import pandas as pd

import evodiv
from analysis.needs import COMMUNITY, CONFIGS, OUTPUT, Compute

Keys = dict[str, Any]

DEFAULT: Keys = {"initial": COMMUNITY}
THREE_TRAITS: Keys = {"initial": CONFIGS / "data" / "community_3d.csv"}
# At the default mutation, many traits take millions of generations to hold 5000 phenotypes.
# Large steps make a community radiate, and then small ones, which live longer, fill it up.
_RADIATING: Keys = {"mutation_rate": 1, "mutation_size": 0.05, "merge_distance": 0.01}
_FILLING: Keys = {"mutation_rate": 1, "mutation_size": 0.01, "merge_distance": 0.002}


@dataclass(frozen=True)
class Case:
    keys: Keys
    generations: int
    """Enough for about a second."""


def case(name: str) -> Case:
    """One of `NAMES`. Communities that are not shipped are evolved once, and kept."""
    if name == "d=1":
        return Case({"initial": _stored(settled, dimensions=1, generations=1e6)}, 500_000)
    if name == "rare-mutants":
        slow = {"mutation_rate": 0.005}
        return Case({"initial": _stored(settled, generations=4e6, **slow), **slow}, 300_000)
    if name in ("beta=45", "beta=45.5"):
        return Case({**DEFAULT, "beta": float(name[5:])}, 200_000)
    if name == "d=3":
        return Case(THREE_TRAITS, 20_000)
    return Case({"initial": _stored(crowded, dimensions=int(name[2:])), **_FILLING}, 2000)


NAMES = ("d=1", "rare-mutants", "beta=45", "beta=45.5", "d=3", "d=4", "d=6", "d=10")


def timed(keys: Keys, generations: int, **more: Any) -> tuple[float, evodiv.Run]:
    """Seconds for each generation of a whole call of `simulate`, and the run."""
    start = time.perf_counter()
    run = evodiv.simulate(keys | more, generations=generations, seed=1)
    return (time.perf_counter() - start) / generations, run


def settled(**keys: Any) -> pd.DataFrame:
    return _community(evodiv.simulate(keys, seed=1))


def crowded(dimensions: int) -> pd.DataFrame:
    """About 5000 phenotypes that have evolved from one."""
    community = settled(dimensions=dimensions, generations=1000, **_RADIATING)
    for thousand in range(1, 200):
        keys = _RADIATING if thousand < 60 else _FILLING
        run = evodiv.simulate(keys, initial=community, generations=1000, seed=thousand)
        community = _community(run)
        if len(community) >= 4500:
            break
    return community


def _community(run: evodiv.Run) -> pd.DataFrame:
    return run.snapshot().drop(columns=["generation", "id"])


def _stored(function: Any, **arguments: Any) -> pd.DataFrame:
    task = Compute(function, **arguments)
    if not task.done(OUTPUT) and (failure := task.carry_out(OUTPUT)):
        raise SystemExit(failure)
    return task.result(OUTPUT)
