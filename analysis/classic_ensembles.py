"""Ensembles of the classic models, for their figures and their science check. A row per run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import evodiv
from analysis.needs import Compute, Grid, keys_of
from evodiv import measures, theory
from evodiv.sweeps import Sweep

PLANKTON_TRANSIENT, PLANKTON_RECORD, CHAOTIC_ABOVE = 2000, 5000, 0.002
INVADER_TIMES = [*range(200, 4001, 200), 6000, 10_000, 20_000, 50_000, 100_000, 204_000]


def classic(name: str, runs: int, **keys: Any) -> Grid:
    """A config of runs/classic with the seeds from 0."""
    return Grid(f"classic/{name}.toml", replicates=range(runs), **keys)


def twelve_species(runs: int) -> Grid:
    """From starts that are nudged by 1e-6."""
    start = np.array(keys_of("classic/twelve-species.toml")["initial_abundances"])
    nudges = np.random.default_rng(0).normal(0, 1e-6, (runs, start.size))
    return classic("twelve-species", 1, initial_abundances=(start + nudges).tolist())


def random_invaders(resources: int, runs: int) -> Compute:
    keys = {"resources": resources, "snapshot_interval": 200, "tolerance": 1e-6}
    return Compute(_sorting_out, grid=classic("random-invaders", runs, **keys))


def _sorting_out(grid: Sweep) -> pd.DataFrame:
    """Richness during 20 invasions and for 200,000 days after, and whether it still fluctuates."""
    rows = []
    for invaded in grid.runs():
        # The community now changes slowly, and implicit steps can be long.
        sorted_out = evodiv.simulate(invaded.starting_config(), duration=200_000, solver="implicit")
        later = sorted_out.abundances.iloc[1:].set_axis(sorted_out.moments[1:] + invaded.now)
        richness = (pd.concat([invaded.abundances, later]).loc[INVADER_TIMES] > 1e-3).sum(axis=1)
        labels = {key: invaded.config[key] for key in ("resources", "seed")}
        labels["attractor"] = measures.attractor(sorted_out, 2000).kind
        rows.append(richness.rename_axis("time").reset_index(name="species").assign(**labels))
    return pd.concat(rows, ignore_index=True)


def goldford(secreted_fraction: float, runs: int) -> Compute:
    keys = {"secreted_fraction": secreted_fraction, "snapshot_interval": 10_000, "tolerance": 1e-5}
    return Compute(_families, grid=classic("goldford", runs, **keys))


def _families(grid: Sweep) -> pd.DataFrame:
    """Survivors above a relative abundance of 1e-4, and the first family's share of biomass."""
    rows = []
    for run in grid.runs():
        shares = run.abundances.iloc[-1] / run.summary["total_abundance"]
        # A family takes half of its diet from its own resource, so it breaks even lowest on that.
        first_family = measures.break_even_levels(run).idxmin() == "R1"
        rows.append({"species": (shares > 1e-4).sum(), "first_family": shares[first_family].sum()})
    return pd.DataFrame(rows).assign(secreted_fraction=grid.config["secreted_fraction"])


def plankton(epsilon: float, runs: int, exponents: int) -> Compute:
    grid = classic("plankton", runs, epsilon=epsilon, tolerance=1e-6)
    return Compute(_plankton_regimes, grid=grid, exponents=exponents)


def _plankton_regimes(grid: Sweep, exponents: int) -> pd.DataFrame:
    """Whether a run is stable, and its prey alive; for the first few, whether it is chaotic."""
    rows = []
    for seed, run in enumerate(grid.runs()):
        record = run.abundances.loc[PLANKTON_TRANSIENT:]
        stable = record.iloc[-PLANKTON_RECORD // 3 :].diff().abs().max(axis=None) < 0.01
        row = {"stable": float(stable), "prey": (record.filter(like="P").max() > 0.01).sum()}
        if seed < exponents:
            row["chaotic"] = float(measures.lyapunov_exponent(run, PLANKTON_RECORD) > CHAOTIC_ABOVE)
        rows.append(row)
    return pd.DataFrame(rows).assign(epsilon=grid.config["epsilon"])


def habitats(founder_control: float, species: int, runs: int, dispersal: float = 1e-4) -> Compute:
    keys = {"founder_control": founder_control, "species": species, "dispersal": dispersal}
    grid = classic("habitats", runs, snapshot_interval=1000, tolerance=1e-6, **keys)
    return Compute(_survivors, grid=grid, **keys)


def _survivors(grid: Sweep, **keys: Any) -> pd.DataFrame:
    """Species above 0.01 in any of 20 habitats at t = 1000."""
    return pd.DataFrame({"survivors": grid.summary["species"]}).assign(**keys)


def jacobians(
    species: int, connectance: float, complexities: Sequence[float], draws: int
) -> pd.DataFrame:
    """The stable share against complexity, strength * sqrt(species * connectance)."""
    strengths = np.array(complexities) / np.sqrt(species * connectance)
    stable = [
        theory.stable_fraction(species, strength, connectance, draws=draws, seed=seed)
        for seed, strength in enumerate(strengths)
    ]
    table = pd.DataFrame({"complexity": complexities, "stable": stable})
    return table.assign(species=species, connectance=connectance)


def food_webs(runs: int) -> pd.DataFrame:
    """A row for each of the 40 invasions of each web."""
    webs = [
        theory.assemble_food_web(40, seed=seed).history.assign(web=seed) for seed in range(runs)
    ]
    return pd.concat(webs, ignore_index=True)
