"""Stored sweeps and computations are shared and resumed, and never mixed up."""

import numpy as np
import pandas as pd
import pytest

import evodiv
from analysis.needs import SIMULATIONS, Compute, Grid, Simulate, provide
from evodiv.cli import main

pytestmark = pytest.mark.usefixtures("workers_in_process")


def small_run(generations, **keys):
    return Simulate({"dimensions": 1}, generations=generations, **keys)


def last_row(run):
    return run.series.tail(1)


def test_needs_are_ordinary_sweeps_and_computations_wait_for_them(tmp_path):
    run, grid = (
        small_run(300),
        Grid("boom-bust/fig3.toml", growth_rate=2, beta=[1, 3], replicates=2, generations=10),
    )
    last = Compute(last_row, run=run)
    assert (grid.missing(tmp_path), last.done(tmp_path)) == (4, False)
    assert provide([last, grid], tmp_path, jobs=1) == []
    assert last.result(tmp_path)["generation"].item() == 300
    straight = evodiv.simulate(dimensions=1, generations=300, seed=1)
    pd.testing.assert_frame_equal(run.result(tmp_path).snapshots, straight.snapshots)
    runs = grid.result(tmp_path).runs()
    settings = [[run.config[key] for key in ("growth_rate", "beta", "seed")] for run in runs]
    assert settings == [[2, 1, 1], [2, 1, 2], [2, 3, 1], [2, 3, 2]]
    assert main(["sweep", str(tmp_path / SIMULATIONS / grid.name), "--quiet"]) == 0
    assert grid.done(tmp_path)


def test_different_inputs_are_stored_apart():
    community = np.ones((2000, 2))
    nudged = community.copy()
    nudged[1000, 0] += 1e-13
    runs = [small_run(10), small_run(11), small_run(10, seed=2), small_run(10, beta=44)]
    runs += [small_run(10, initial=community), small_run(10, initial=nudged)]
    needs = runs + [Compute(last_row, run=run) for run in runs]
    assert len({need.name for need in needs}) == len(needs)
    assert small_run(10, seed=1, seconds=5).name == runs[0].name


def test_runs_of_another_results_version_are_not_reused(monkeypatch):
    before = small_run(10).name
    monkeypatch.setattr(evodiv.evolution.BoomBust, "results_version", 99)
    assert small_run(10).name != before
