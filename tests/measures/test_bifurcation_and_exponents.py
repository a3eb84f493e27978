import numpy as np
import pytest

import evodiv
from evodiv import measures
from evodiv.errors import InputError
from evodiv.evolution import reference
from tests.built_runs import stored


def exponents(key, values, **options):
    return measures.bifurcation(key, values, points=1, **options)["lyapunov"].to_numpy()


def test_a_stable_population_has_the_exponent_of_its_equilibrium():
    betas = np.array([1, 2, 9, 11.5])
    expected = np.log(np.abs(1 - betas * 0.2 / 1.2))
    np.testing.assert_allclose(exponents("beta", betas, generations=10), expected)
    ricker = exponents("growth_rate", [np.exp(0.5)], model="ricker", generations=10)
    assert ricker == pytest.approx(np.log(0.5))


def test_the_period_doubles_at_twelve_and_is_nineteen_at_the_default():
    table = measures.bifurcation("beta", [11.8, 12.2, 44, 45, 46], generations=3000)
    periods = table["density"].round(6).groupby(table["beta"]).nunique()
    assert periods[[11.8, 12.2, 45]].tolist() == [1, 2, 19] and periods[[44, 46]].min() > 150
    signs = np.sign(table.groupby("beta")["lyapunov"].first())
    assert signs.tolist() == [-1, -1, 1, -1, 1]


def test_extreme_values_neither_overflow_nor_warn(recwarn):
    table = measures.bifurcation("beta", [500, 1e5], generations=300)
    assert np.isfinite(table["density"]).all() and not recwarn


@pytest.mark.parametrize("model", ["boom-bust", "ricker", "threshold"])
def test_one_population_moves_as_it_does_in_the_engine(model):
    keys = {"model": model, "growth_rate": 1.5, "mutation_rate": 0, "snapshot_interval": 1}
    run = evodiv.simulate(keys, initial=[[0.0, 0.5]], generations=15, seed=1)
    orbit = measures.population_dynamics(15, run)
    np.testing.assert_allclose(orbit["density"], run.series["total_density"], rtol=1e-6)


@pytest.mark.parametrize(("beta", "tolerance"), [(2, 1e-5), (16, 2e-3), (20, 0.03)])
def test_a_community_of_one_has_the_exponent_of_the_map(tmp_path, beta, tolerance):
    run = stored(tmp_path, [([[0.0]], [0.5])], beta=beta)
    found = measures.community_lyapunov(run, 3000)["lyapunov"].item()
    assert found == pytest.approx(exponents("beta", [beta]).item(), abs=tolerance)


def test_a_stable_community_has_the_exponent_of_its_jacobian(tmp_path):
    traits, densities = np.array([[-0.6], [0.1], [0.7]]), np.full(3, 0.4)
    run = stored(tmp_path, [(traits, densities)], beta=3)
    for _ in range(1000):
        densities = reference.grow(traits, densities, run.parameters)
    moved = [reference.grow(traits, densities + step, run.parameters) for step in 1e-7 * np.eye(3)]
    expected = np.log(np.abs(np.linalg.eigvals((moved - densities) / 1e-7)).max())
    found = measures.community_lyapunov(run, 2000)["lyapunov"].item()
    assert expected < -0.01 and found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("k0", [1]), {}, "key = 'k0'.*beta or growth_rate"),
        (("growth_rate", [0.5, 2]), {}, "growth_rate = 0.5"),
        (("beta", [1, np.nan]), {}, "beta = nan"),
        (("beta", []), {}, "values is empty"),
        (("beta", [1]), {"model": "logistic"}, "built-in growth map"),
    ],
)
def test_bad_requests_are_refused(arguments, options, words):
    with pytest.raises(InputError, match=words):
        measures.bifurcation(*arguments, **options)
