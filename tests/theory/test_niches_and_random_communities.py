import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from evodiv.continuous.models.matrices import full_equilibrium, uninvadable_equilibrium
from evodiv.errors import InputError
from evodiv.theory import assemble_food_web, critical_overlap, feasible_fraction, stable_fraction
from evodiv.theory.niches import edge_abundance, infinite_axis, overlaps

ON_A_LINE = [1, 0.543689, 0.754878, 0.586544, 0.651823, 0.604729, 0.628929, 0.612588, 0.621897]


def test_critical_overlap_on_a_line():
    assert [critical_overlap(n) for n in range(2, 11)] == pytest.approx(ON_A_LINE, abs=1e-5)
    golden = (np.sqrt(5) - 1) / 2
    assert [critical_overlap(n) for n in (30, 50, 100)] == pytest.approx([golden] * 3, abs=1e-5)


def test_critical_overlap_in_a_hexagon():
    found = [critical_overlap(n, dimensions=2) for n in (7, 19, 61, 169)]
    assert found == pytest.approx([0.259921, 0.431290, 0.413242, 0.412553], abs=1e-5)


@pytest.mark.parametrize("n", [5, 10, 31])
def test_the_second_species_from_each_end_goes_first(n):
    levels = full_equilibrium(overlaps(n, critical_overlap(n) + 1e-7), np.ones(n))
    assert list(np.flatnonzero(levels < 0)) == [1, n - 2]


@given(st.floats(0, 0.65))
def test_the_edge_approximation_has_its_closed_form(a):
    assert edge_abundance(a) == pytest.approx(
        (3 * a**2 - 1) / ((1 + 2 * a) * (2 * a**2 - 1)), abs=1e-12
    )


def test_an_infinite_axis_stays_stable():
    assert [infinite_axis(a)[1] for a in (0.5, 0.63)] == pytest.approx(
        [-0.056894, -0.009589], abs=1e-6
    )
    assert infinite_axis(0.9)[1] < 0
    assert infinite_axis(0.5)[0] == pytest.approx(
        full_equilibrium(overlaps(101, 0.5), np.ones(101))[50]
    )


@given(st.integers(1, 12), st.floats(0, 0.8))
def test_the_uninvadable_equilibrium_of_niches_minimises_their_energy(n, overlap):
    factor = np.linalg.cholesky(overlaps(n, overlap))
    best = nnls(factor.T, np.linalg.solve(factor, np.ones(n)))[0]
    assert uninvadable_equilibrium(overlaps(n, overlap), np.ones(n)) == pytest.approx(
        best, abs=1e-8
    )


def test_random_jacobians():
    assert stable_fraction(2, 1.0, draws=40_000, seed=0) == pytest.approx(0.895503, abs=0.006)
    expected = {0.8: 0.98, 0.9: 0.94, 1.0: 0.89, 1.1: 0.81, 1.2: 0.72, 1.4: 0.53}
    found = {x: stable_fraction(10, x / np.sqrt(5), 0.5, seed=0) for x in expected}
    assert found == pytest.approx(expected, abs=0.06)
    assert stable_fraction(50, 1.1 / np.sqrt(10), 0.2, seed=0) == pytest.approx(0.47, abs=0.06)


def test_feasibility_over_all_sign_patterns():
    assert feasible_fraction(3, 0.45) == (52 / 64, 52 / 64)
    assert feasible_fraction(4, 0.4) == (2373 / 4096, 2370 / 4096)


@pytest.mark.parametrize(
    ("n", "z", "share"), [(10, 0.15, 0.795), (20, 0.15, 0.085), (10, 0.3, 0.064)]
)
def test_feasibility_fails_before_stability(n, z, share):
    found = feasible_fraction(n, z, seed=0)
    assert found.feasible == pytest.approx(share, abs=0.015)
    assert found.stable > 0.95 * found.feasible


def test_a_singular_community_is_not_feasible():
    assert np.isnan(full_equilibrium(1.5 * np.eye(3) - 0.5, np.ones(3))).all()
    assert 0 < feasible_fraction(3, 0.5).feasible < 1


def test_assembly_adds_species_slowly_while_invasion_and_return_get_harder():
    webs = [assemble_food_web(40, seed=seed) for seed in range(20)]
    history = pd.concat(web.history for web in webs)
    early, late = history[history.invasion <= 5], history[history.invasion > 35]
    assert (early.species.mean(), late.species.mean()) == pytest.approx((7.8, 11.0), abs=1.3)
    assert early.candidates.mean() < late.candidates.mean()
    assert early.return_time.median() < late.return_time.median()
    for web in webs:
        assert web.abundances.min() > 0
        assert web.interactions @ web.abundances == pytest.approx(web.growth_rate, abs=1e-10)
        eats = (web.interactions < 0).astype(float)
        assert not np.linalg.matrix_power(eats, len(eats)).any(), "a feeding loop"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: critical_overlap(0), "n = 0: give a whole number"),
        (lambda: critical_overlap(2.5), "n = 2.5"),
        (lambda: critical_overlap(8, 2), "Use 7 or 19"),
        (lambda: critical_overlap(7, 3), "dimensions = 3"),
        (lambda: stable_fraction(5, 1, 2), "connectance = 2"),
        (lambda: feasible_fraction(5, -1), "strength = -1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
