import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from evodiv.continuous import steady_state
from evodiv.continuous.models.consumer_resource import steady
from evodiv.continuous.models.consumer_resource.program import Program
from evodiv.errors import InputError, RunError

C = np.array([[1, 0.2], [0.3, 1], [0.5, 0.5]])
EXACT = [
    ([3, 2], "self-renewing", [1.885469, 0.878225], [0.851064, 0.744681]),
    ([3, 2], "reduced", [1.885469, 0.878225], [0.851064, 0.744681]),
    ([3, 2], "external", [2.148176, 1.256079], [0.851064, 0.744681]),
    ([6, 0.5], "self-renewing", [5, 0], [1, 0]),
    ([6, 0.5], "reduced", [4.903846, 0], [1.096154, -0.480769]),
    ([6, 0.5], "external", [5.305937, 0], [0.951484, 0.242579]),
]
DYNAMICS = st.sampled_from(["external", "self-renewing", "reduced"])


def wrong_answers(program):
    yield np.ones(len(program.maintenance)), np.ones(len(program.supply))


@pytest.fixture(params=["interior_point", "sequential_least_squares"])
def one_method_broken(request, monkeypatch):
    monkeypatch.setattr(steady, request.param, wrong_answers)


def random_community(seed, species, resources):
    rng = np.random.default_rng(seed)
    c = rng.normal(rng.choice([0.1, 1]), 0.5, (species, resources))
    c *= rng.random(c.shape) < rng.choice([0.5, 1])
    supply = rng.uniform(1, 8, resources) * (rng.random(resources) < 0.8)
    return c, supply, rng.uniform(0.5, 1.5, species)


@pytest.mark.parametrize(("supply", "dynamics", "abundances", "resources"), EXACT)
def test_either_method_solves_the_exact_example(
    one_method_broken, supply, dynamics, abundances, resources
):
    state = steady_state(C, supply, 1, dynamics)
    assert state.abundances == pytest.approx([*abundances, 0], abs=1e-6)
    assert state.resources == pytest.approx(resources, abs=1e-6)
    assert list(state.abundances == 0) == [n == 0 for n in [*abundances, 0]]


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 10), DYNAMICS)
def test_nothing_changes_and_nobody_can_invade(seed, species, resources, dynamics):
    c, supply, maintenance = random_community(seed, species, resources)
    state = steady_state(c, supply, maintenance, dynamics)
    n, r = state.abundances, state.resources
    growth = c @ r - maintenance
    supplied = {"external": supply - r}.get(dynamics, r * (supply - r))
    assert n.min() >= 0 and growth.max() < 1e-8
    assert n * growth == pytest.approx(0, abs=1e-7)
    assert supplied - r * (n @ c) == pytest.approx(0, abs=1e-7)
    assert (n > 0).sum() <= resources


@given(st.integers(0, 10**6), DYNAMICS)
def test_the_fallback_agrees_with_the_first_method(seed, dynamics):
    community = random_community(seed, 25, 8)
    first = steady_state(*community, dynamics)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(steady, "interior_point", wrong_answers)
        second = steady_state(*community, dynamics)
    assert second.abundances == pytest.approx(first.abundances, abs=1e-7)


def test_a_general_optimiser_finds_the_same_resources():
    c, supply, maintenance = random_community(1, 12, 5)
    supply += 1
    rates = np.linspace(0.5, 2, 5)
    best = minimize(
        lambda r: rates @ r - supply @ np.log(r),
        np.full(5, 0.1),
        method="SLSQP",
        bounds=[(1e-6, None)] * 5,
        constraints={"type": "ineq", "fun": lambda r: maintenance - c @ r},
        tol=1e-13,
    )
    state = steady_state(c, supply, maintenance, dilution_rate=rates)
    assert state.resources == pytest.approx(best.x, rel=1e-5)


@given(st.integers(0, 10**6))
def test_units_do_not_matter(seed):
    c, supply, maintenance = random_community(seed, 12, 5)
    units = 10.0 ** np.random.default_rng(seed).uniform(-3, 3, 5)
    plain = steady_state(c, supply + 1, maintenance)
    scaled = steady_state(c / units * 1e-9, supply + 1, maintenance * 1e-9, dilution_rate=1 / units)
    assert scaled.resources == pytest.approx(plain.resources * units, rel=1e-8)
    assert scaled.abundances == pytest.approx(plain.abundances * 1e9, rel=1e-7)


def test_a_hard_tradeoff_lets_the_whole_pool_coexist():
    c = np.random.default_rng(0).dirichlet(np.ones(5), 40)
    state = steady_state(c, 10, 1)
    assert state.resources == pytest.approx(1)
    assert state.abundances.min() > 1e-3


def test_a_hard_tradeoff_keeps_exclusion_if_the_supply_is_lopsided():
    c = np.random.default_rng(0).dirichlet(np.ones(5), 40)
    assert 0 < (steady_state(c, [500, 0.01, 0.01, 0.01, 0.01], 1).abundances > 0).sum() <= 5


@pytest.mark.parametrize("dynamics", ["external", "self-renewing"])
@pytest.mark.parametrize(("c", "supply"), [(C, 0.1), (0 * C, 2.0), (C, 0.0)])
def test_starvation_leaves_the_resources_untouched(dynamics, c, supply):
    state = steady_state(c, supply, 1, dynamics)
    assert not state.abundances.any()
    assert state.resources == pytest.approx([supply] * 2)


def test_names_are_kept_and_matched():
    c = pd.DataFrame(C, ["a", "b", "c"], ["glucose", "acetate"])
    state = steady_state(c, pd.Series({"acetate": 2, "glucose": 3}), 1)
    assert state.abundances["b"] == pytest.approx(1.256079)
    assert state.resources["glucose"] == pytest.approx(0.851064)


def test_preferences_from_a_file(repository):
    state = steady_state(repository / "runs/consumer-resource/own-matrix.csv", [3, 2], 1)
    assert state.abundances["generalist"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((C.T, [3, 2], 1), r"supply has shape \(2,\).*\(2, 3\).*transpose"),
        ((C, 1, [1, 1]), r"maintenance has shape \(2,\).*or 3, one per species"),
        ((C, [1, np.nan], 1), "supply holds nan"),
        ((C, [1, -1], 1), "supply holds -1"),
        ((C, "much", 1), "supply = 'much'"),
        (([[1, np.inf]], 1, 1), "preferences: row 1, column 2"),
        (([1, 2], 1, 1), "preferences: give a list of rows"),
        ((C, 1, 1, "logistic"), "dynamics = 'logistic'"),
        ((pd.DataFrame(C, columns=["x", "y"]), pd.Series({"x": 1}), 1), "no value for.*'y'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        steady_state(*arguments)


@pytest.mark.parametrize(
    ("dynamics", "maintenance"), [("external", -1), ("external", 0), ("self-renewing", -1)]
)
def test_a_species_that_always_grows_is_reported(dynamics, maintenance):
    with pytest.raises(RunError, match="no steady state"):
        steady_state(C, 1, [1, 1, maintenance], dynamics)


def test_a_resource_that_only_accumulates_is_reported():
    with pytest.raises(RunError, match="diluted or eaten"):
        steady_state([[1, 0]], 1, 1, dilution_rate=0)


def test_an_unverified_answer_is_never_returned(monkeypatch):
    for method in ("interior_point", "sequential_least_squares"):
        monkeypatch.setattr(steady, method, wrong_answers)
    with pytest.raises(RunError, match="Neither solver"):
        steady_state(C, [3, 2], 1)


@pytest.mark.parametrize(
    ("abundances", "resources"),
    [
        ([0, 0, 0], [3, 2]),  # invadable
        ([2, 0, 0], [1, 0]),  # the second resource could return
        ([1.885469, 0.878225, -1e-30], [0.851064, 0.744681]),
        ([1.885469, 0.878225, 0], [np.nan, 0.744681]),
    ],
)
def test_the_verification_sees_each_kind_of_fault(abundances, resources):
    program = Program(C, np.array([3.0, 2]), np.ones(3), np.ones(2), "self-renewing")
    assert program.violation(np.array(abundances, float), np.array(resources, float)) > 0.1
