"""Integrating ln N must give what integrating N would."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp

import evodiv
from evodiv.errors import InputError
from tests.classic_runs import final, simulate
from tests.continuous.own_models import run_own

SOLVERS = pytest.mark.parametrize("solver", ["auto", "implicit"])


def mutation(n, _, growth, change, rate):
    growth[0] = 1 - n[0] - n[1] - n[2] - rate
    growth[1] = 1.2 - n[0] - n[1] - n[2] - rate + rate * n[0] / n[1]
    growth[2] = 1.4 - n[0] - n[1] - n[2] + rate * n[1] / n[2]


def plain_mutation(_, n):
    return n * ([1, 1.2, 1.4] - n.sum() - 1e-6 * np.array([1, 1, 0])) + 1e-6 * np.append(0, n[:2])


@SOLVERS
@pytest.mark.parametrize("late", [0, 1000])
def test_mutants_of_mutants_appear_on_time_whenever_their_ancestor_does(solver, late):
    keys = {"duration": late + 120, "introduction_times": [late, 0, 0], "solver": solver}
    rows = run_own(mutation, (1e-6,), [0.1, 0, 0], **keys).abundances.loc[late + 1 :]
    options = {"t_eval": rows.index - late, "rtol": 1e-11, "atol": 1e-40, "method": "DOP853"}
    truth = solve_ivp(plain_mutation, (0, 120), [0.1, 0, 0], **options).y.T
    assert rows.to_numpy() == pytest.approx(truth, rel=1e-5, abs=0)


def fed_later(n, _, growth, change, gradual, time):
    flow = 0.0 if time < 5.3 else time - 5.3 if gradual else 1.0
    growth[0] = flow / n[0]


@SOLVERS
@pytest.mark.parametrize(("gradual", "right"), [(0, 4.7), (1, 4.7**2 / 2)])
def test_a_flow_that_begins_within_a_step_fills_an_empty_vessel(solver, gradual, right):
    run = run_own(fed_later, (gradual,), [0.0], duration=10, max_step=1, solver=solver)
    assert not run.abundances.N1.loc[:5].any()
    assert final(run) == pytest.approx([right], rel=1e-6)


def test_a_rate_that_is_merely_unbounded_makes_nothing_of_nothing():
    def metabolic(n, _, growth, change):
        growth[0], growth[1] = n[0] ** -0.25 - 1, 1 - n[1]

    assert final(run_own(metabolic, (), [0.0, 1.0], duration=10)) == pytest.approx([0, 1], abs=0)


def test_a_front_runs_along_a_chain_of_habitats_at_its_own_speed():
    links, start = np.eye(40, k=1) + np.eye(40, k=-1), 0.1 * np.eye(40)[:, :1]
    keys = {"interactions": [[1]], "connections": links, "initial_abundances": start}
    run = simulate("habitats", duration=300, **keys)

    def plain(_, n):
        return n * (1 - n) + 1e-4 * (links @ n - links.sum(axis=1) * n)

    truth = solve_ivp(plain, (0, 300), start[:, 0], "DOP853", run.moments, rtol=1e-9, atol=1e-100)
    assert run.abundances.to_numpy() == pytest.approx(truth.y.T, abs=1e-5)
    assert 200 < (run.abundances.iloc[:, -1] > 0.5).argmax() < 300


def quota(n, _, growth, change, time):
    growth[0] = 1 - n[0] + (0.2 if time > 30 else -0.3) / n[0]
    growth[1] = 1 - n[1]


@SOLVERS
def test_a_quota_takes_a_species_to_zero_on_time_and_restocking_brings_it_back(solver):
    keys = {"duration": 60, "snapshot_interval": 1e-3, "max_step": 1, "solver": solver}
    fish = run_own(quota, (), [1.0, 0.1], **keys).abundances.N1
    gone = quad(lambda n: 1 / (0.3 - n + n * n), 0, 1)[0]
    empty = fish.index[fish == 0]
    assert (empty[0], empty[-1]) == pytest.approx((gone + 5e-4, 30), abs=5.1e-4)
    assert fish.iloc[-1] == pytest.approx((1 + math.sqrt(1.8)) / 2)


def test_a_crash_from_far_above_the_capacity_is_no_harvest():
    run = simulate("lotka-volterra", interactions=[[1]], initial_abundances=1e20, duration=30)
    assert final(run) == pytest.approx([1])


@SOLVERS
def test_extinction_is_located(solver):
    keys = {"interactions": [[0]], "growth_rate": -0.1, "initial_abundances": 1, "solver": solver}
    run = simulate("lotka-volterra", extinction_threshold=1e-6, **keys)
    assert (run.outcome, run.now) == ("extinct", pytest.approx(math.log(1e6) / 0.1, rel=1e-9))
    assert run.abundances.N1.iloc[-2] > 1e-6


def test_a_dip_within_one_step_is_an_extinction():
    def dipping(n, _, growth, change, time):
        growth[0] = 2e-3 * (time - 100)  # ln N is a parabola, which steps of any size follow

    keys = {"extinction_threshold": math.exp(-9.9), "snapshot_interval": 1000}
    assert run_own(dipping, (), [1.0], **keys).now == pytest.approx(90)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
@pytest.mark.parametrize("start", [0, 1e-12])
def test_an_immigrant_rises_through_the_cut_off(tolerance, start):
    keys = {"interactions": [[1, 0.5], [0.5, 1]], "immigration": 1e-3, "tolerance": tolerance}
    run = simulate(
        "lotka-volterra", initial_abundances=[0.1, start], extinction_threshold=1e-7, **keys
    )
    assert final(run) == pytest.approx([(1 + math.sqrt(1.006)) / 3] * 2, rel=1e-4)


def test_a_species_that_is_cut_off_stays_out_even_in_a_run_started_from_this_one():
    keys = {"interactions": np.eye(2), "growth_rate": [1, -1], "immigration": 1e-9, "duration": 50}
    run = simulate("lotka-volterra", extinction_threshold=1e-6, **keys)
    assert final(run)[1] == 0
    assert final(evodiv.simulate(run.starting_config(), growth_rate=1))[1] == 0


@pytest.mark.parametrize(
    "immigration",
    [[2, 0], {"a": 2}, {"b": 0, "*": 2}, pd.Series({"a": 2}), pd.Series({"b": 0, "a": 2})],
)
def test_immigration_differs_by_species(immigration):
    matrix = pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"])
    run = simulate("lotka-volterra", interactions=matrix, immigration=immigration, duration=50)
    assert final(run) == pytest.approx([2, 1])


def test_any_model_takes_immigration():
    run = simulate("monod", uptake_rate=0, immigration=0.5, initial_abundances=0, duration=4)
    assert final(run) == pytest.approx([2 * (1 - math.exp(-1))])


def test_those_not_named_keep_the_default(tmp_path):
    keys = {"model": "lotka-volterra", "interactions": np.eye(3), "duration": 50}
    keys |= {"growth_rate": {"N2": 3}, "initial_abundances": {"N3": 0}}
    evodiv.simulate(keys, tmp_path / "run")
    rows = evodiv.resume(tmp_path / "run", duration=60).abundances.to_numpy()
    assert rows[[0, -1]] == pytest.approx(np.array([[0.1, 0.1, 0], [1, 3, 0]]))
    start = simulate("habitats", species=2, habitats=2, immigration={"N1": 1, "N1@H2": 2})
    assert start.parameters.build().immigration.tolist() == [1, 0, 2, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"immigration": {"c": 1}}, "immigration names 'c', which is not among the species"),
        ({"growth_rate": pd.Series({"a": 2})}, "growth_rate has 1 value; expected 2"),
        ({"immigration": {"a": -1}}, "only values of 0 or more"),
        ({"immigration": [1, 2, 3]}, "immigration has 3 values; expected 2"),
    ],
)
def test_slips_in_values_by_name_are_refused(keys, message):
    matrix = pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"])
    with pytest.raises(InputError, match=message):
        simulate("lotka-volterra", interactions=matrix, **keys)


@SOLVERS
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0.5, 0, -2])
def test_a_variable_of_the_users_may_be_negative_in_any_unit(solver, unit, start):
    run = run_own(adapting, (unit,), [0.1], [start * unit], duration=30, solver=solver)
    exact = -0.5 + (start + 0.5) * np.exp(-0.2 * run.moments)
    assert run.resources.R1.to_numpy() / unit == pytest.approx(exact, abs=2e-7)


def adapting(n, trait, growth, change, unit):
    growth[0], change[0] = 1 - n[0], -0.2 * (trait[0] + 0.5 * unit)


def test_a_resource_that_is_not_needed_does_not_limit():
    keys = {"half_saturation": [[1], [0]], "content": [[0.1], [0]], "supply": [10, 0]}
    assert final(simulate("essential-resources", **keys)) == pytest.approx([290 / 3])
