import numpy as np
import pytest
from scipy.integrate import solve_ivp

import evodiv
from evodiv.continuous import Model, System
from evodiv.errors import InputError, RunError
from tests.classic_runs import classic, final, simulate

SOLVERS = pytest.mark.parametrize("solver", ["explicit", "implicit"])


def lone(**keys):
    return simulate("lotka-volterra", **{"interactions": [[1]]} | keys)


@SOLVERS
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_logistic_growth_is_within_tolerance_between_steps(solver, tolerance):
    run = lone(duration=15, snapshot_interval=0.01, solver=solver, tolerance=tolerance)
    exact = 1 / (1 + 9 * np.exp(-run.abundances.index))
    assert run.abundances.N1.to_numpy() == pytest.approx(exact, rel=3 * tolerance)


@SOLVERS
def test_essential_resources_agree_with_scipy_on_plain_densities(solver):
    run = classic("five-species-chaos", duration=30, solver=solver)
    needs, content = (run.parameters.array(key) for key in ("half_saturation", "content"))
    supply = np.array([6, 10, 14, 4, 9])

    def slope(_, y):
        n, r = y[:5], y[5:]
        births = (r[:, None] / (needs + r[:, None])).min(axis=0)
        return [*(n * (births - 0.25)), *(0.25 * (supply - r) - content @ (births * n))]

    start = [0.11, 0.12, 0.13, 0.14, 0.15, *supply]
    truth = solve_ivp(slope, (0, 30), start, "LSODA", run.moments, rtol=1e-11, atol=1e-11).y.T
    assert np.hstack([run.abundances, run.resources]) == pytest.approx(truth, rel=1e-5)


@SOLVERS
def test_a_blow_up_in_finite_time_is_an_outcome(solver):
    run = lone(interactions=[[-1]], solver=solver, tolerance=1e-6)
    assert (run.status, run.outcome) == ("finished", "unbounded")
    assert run.now == pytest.approx(np.log(11), abs=1e-4)
    assert np.isfinite(run.abundances.N1).all()


def test_what_lies_just_past_the_end_has_not_happened():
    keys = {"interactions": [[0]], "growth_rate": -1, "extinction_threshold": 1e-3}
    assert lone(duration=4.5, **keys).outcome is None
    run = lone(duration=1000, **keys)
    assert run.outcome == "extinct"
    assert np.log(100) < run.now < 1000
    assert final(run) == 0


def test_the_cut_off_removes_a_species_for_good():
    run = classic("heteroclinic-cycle", extinction_threshold=1e-6)
    assert sorted(final(run)) == pytest.approx([0, 0, final(run).max()], abs=0)
    assert (run.abundances.eq(0).astype(int).diff().iloc[1:] >= 0).all(axis=None)


def test_an_empty_vessel_waits_for_a_late_arrival():
    run = lone(introduction_times=2.5, duration=10, snapshot_interval=0.5)
    assert not run.abundances.N1.loc[:2.5].any()
    assert final(run) == pytest.approx(1 / (1 + 9 * np.exp(-7.5)), rel=1e-7)


def test_immigration_fills_an_empty_place_however_late():
    run = lone(immigration=0.75, initial_abundances=0, introduction_times=1e6, duration=1e6 + 50,
               snapshot_interval=1e6)  # fmt: skip
    assert final(run) == pytest.approx(1.5)


def test_rows_fall_on_round_times_and_on_the_end():
    assert list(lone(duration=0.35, snapshot_interval=0.1).moments) == [0, 0.1, 0.2, 0.3, 0.35]
    assert list(lone(duration=0.3, snapshot_interval=0.1).moments) == [0, 0.1, 0.2, 0.3]


def root_of_a_negative(abundances, resources, growth, change):
    growth[0] = 1 + 0 * np.sqrt(2 - abundances[0])


class Breaking(Model):
    model: str = "breaks-at-two"

    def system(self, rng):
        return System(root_of_a_negative, (), [1.0])


def test_equations_that_turn_to_nan_fail_clearly_and_keep_their_rows(tmp_path):
    with pytest.raises(RunError, match="cannot get past time 0.693147"):
        evodiv.simulate(Breaking(snapshot_interval=0.25), tmp_path / "run")
    kept = evodiv.load(tmp_path / "run").abundances.N1
    assert kept.to_numpy() == pytest.approx(np.exp(kept.index))
    assert 0.5 in kept.index


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tolerance": 0.1}, "tolerance = 0.1"),
        ({"duration": -1}, "duration = -1"),
        ({"duration": 1e12}, "Raise snapshot_interval"),
        ({"initial_abundances": [-1]}, "initial_abundances.*0 or more"),
        ({"initial_abundances": 0.1, "extinction_threshold": 1}, "would remove every species"),
        ({"growth_rate": True}, "growth_rate.*give one number"),
        ({"growth_rate": [float("nan")]}, "growth_rate.*finite"),
    ],
)
def test_bad_values_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        lone(**keys)
