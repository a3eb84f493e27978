"""Stored simulations and computations are shared, resumed and extended, and never mixed up."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evodiv
from analysis.figures import Compute, Simulate
from analysis.figures._schedule import Schedule
from evodiv.runner import execute


def small_run(generations, **keys):
    return Simulate({"dimensions": 1}, seconds=generations / 1000, generations=generations, **keys)


def last_row(run):
    return run.series.tail(1)


def test_a_longer_run_extends_a_copy_of_a_shorter_one(tmp_path):
    short, long = small_run(20_000), small_run(50_000)
    assert Schedule([short], tmp_path, 1).carry_out()
    schedule = Schedule([short, long, small_run(50_000)], tmp_path, 1)
    assert (schedule.reused, schedule.missing) == (1, 1)
    assert schedule.seconds == pytest.approx(30)
    assert schedule.carry_out()
    assert short.result(tmp_path).now == 20_000
    assert "20" in " ".join(long.result(tmp_path).history)
    straight = evodiv.simulate(long.parameters)
    pd.testing.assert_frame_equal(long.result(tmp_path).snapshots, straight.snapshots)


def test_a_copy_that_was_not_yet_extended_is_not_taken_as_done(tmp_path):
    short, long = small_run(100), small_run(200)
    short.carry_out(tmp_path)
    shutil.copytree(short.path(tmp_path), long.path(tmp_path))
    assert not long.done(tmp_path)
    long.carry_out(tmp_path)
    assert long.result(tmp_path).now == 200


def test_a_stopped_run_counts_for_what_it_has_done(tmp_path):
    task = small_run(10**9)
    stopped = execute(task.parameters, task.path(tmp_path), max_time=0)
    assert stopped.now > 0 and not task.done(tmp_path)
    assert task.seconds - task.seconds_left(tmp_path) == pytest.approx(stopped.now / 1000)


def test_a_computation_waits_for_the_run_that_it_is_given(tmp_path):
    task = Compute(last_row, seconds=1e6, run=small_run(300))
    assert Schedule([task], tmp_path, 1).carry_out()
    assert task.result(tmp_path)["generation"].item() == 300


def test_different_inputs_are_stored_apart(tmp_path):
    community = np.ones((2000, 2))
    nudged = community.copy()
    nudged[1000, 0] += 1e-13
    runs = [small_run(10), small_run(11), small_run(10, seed=2), small_run(10, beta=44)]
    runs += [small_run(10, initial=community), small_run(10, initial=nudged)]
    tasks = runs + [Compute(last_row, seconds=1, run=run) for run in runs]
    assert len({task.path(tmp_path) for task in tasks}) == len(tasks)
    assert small_run(10, beta=45, seed=1).path(tmp_path) == runs[0].path(tmp_path)


@given(costs=st.lists(st.integers(1, 1000), min_size=1, max_size=8), jobs=st.integers(1, 9))
def test_the_expected_time_is_that_of_a_fair_split(tmp_path_factory, costs, jobs):
    tasks = [Compute(last_row, seconds=cost, run=n) for n, cost in enumerate(costs)]
    seconds = Schedule(tasks, tmp_path_factory.getbasetemp() / "empty", jobs).seconds
    assert max(max(costs), sum(costs) / jobs) <= seconds
    assert seconds <= sum(costs) / jobs + max(costs) * (1 - 1 / jobs) + 1e-9
