import numpy as np
import pytest
from scipy.integrate import solve_ivp

import evodiv
from evodiv.errors import InputError
from evodiv.theory.random_communities import jacobian
from tests.classic_runs import classic, final, simulate

HALF_OF_TEN = [0.865977, 0, 0.509647, 0.258038, 0.359701]
TWO_HABITATS = {"interactions": [[1, 2], [2, 1]], "initial_abundances": [[1, 0], [0, 0.9]]}


@pytest.mark.parametrize(
    ("overlap", "expected"),
    [
        (0.5, [8 / 9, 1 / 9, 8 / 9]),
        (0.6, [0.885269, 0, 0.885269]),
        (0.7, HALF_OF_TEN + HALF_OF_TEN[::-1]),
    ],
)
def test_niche_attractors(overlap, expected):
    run = classic("niches", species=len(expected), overlap=overlap)
    assert final(run) == pytest.approx(expected, abs=1e-5)
    assert run.summary["feasible"] == (min(expected) > 0)


@pytest.mark.parametrize(("overlap", "all_persist"), [(0.42, True), (0.44, False)])
def test_a_hexagon_of_nineteen_loses_species_at_its_critical_overlap(overlap, all_persist):
    assert (classic("niches-hexagon", overlap=overlap).summary["species"] == 19) == all_persist


def test_a_column_acts_on_a_row():
    run = simulate("lotka-volterra", interactions=[[1, 0.5], [0, 1]], growth_rate=[1, 1.5])
    assert final(run) == pytest.approx([0.25, 1.5])


def test_two_habitats_mirror_each_other_until_dispersal_is_too_strong():
    x, y = 0.84686, 0.05314
    weak, strong = (simulate("habitats", **TWO_HABITATS, dispersal=d) for d in (0.05, 0.12))
    assert final(weak) == pytest.approx([x, y, y, x], abs=1e-5)
    assert final(strong) == pytest.approx([1, 0, 1, 0], abs=1e-5)
    assert (weak.summary["species"], strong.summary["species"]) == (2, 1)
    assert list(weak.abundances) == ["N1@H1", "N2@H1", "N1@H2", "N2@H2"]


def test_dispersal_into_empty_habitats_agrees_with_scipy_and_spares_an_unconnected_one():
    links = np.array([[0, 1, 0, 0], [1, 0, 2, 0], [0, 2, 0, 0], [0, 0, 0, 0]])
    matrix, start = np.array([[1, 0.6], [1.3, 1]]), np.array([[0.5, 0], [0, 0], [0, 0.2], [0, 0]])
    run = simulate(
        "habitats",
        interactions=matrix,
        connections=links,
        dispersal=0.01,
        initial_abundances=start,
        duration=40,
    )

    def slope(_, y):
        n = y.reshape(4, 2)
        return (
            n * (1 - n @ matrix.T) + 0.01 * (links @ n - links.sum(axis=1)[:, None] * n)
        ).ravel()

    truth = solve_ivp(slope, (0, 40), start.ravel(), "DOP853", run.moments, rtol=1e-11, atol=1e-14)
    assert run.abundances.to_numpy() == pytest.approx(truth.y.T, abs=1e-6)


@pytest.mark.parametrize(("control", "species", "mean"), [(0.9, 10, 4.1), (0.99, 10, 7.6)])
def test_founder_control_keeps_species(control, species, mean):
    keys = {
        "founder_control": control,
        "species": species,
        "snapshot_interval": 1000,
        "tolerance": 1e-5,
    }
    counts = [classic("habitats", seed=seed, **keys).summary["species"] for seed in range(10)]
    assert np.mean(counts) == pytest.approx(mean, abs=2.5)


def test_one_prey_and_its_grazer_cycle_beyond_the_hopf_point():
    keys = {"competition": [[1]], "palatability": [[1]], "snapshot_interval": 0.1}
    prey = simulate("plankton", **keys, duration=3000).abundances.P1.loc[2500:]
    assert (prey.min(), prey.max()) == pytest.approx((0.9434, 7.5321), abs=0.01)
    below = simulate("plankton", **keys | {"snapshot_interval": 100}, carrying_capacity=8)
    assert final(below) == pytest.approx(
        [10 / 3, 0.5 * (1 - 10 / 24) * (2 + 10 / 3) / 0.4], abs=1e-3
    )


def test_plankton_agrees_with_scipy():
    rng = np.random.default_rng(0)
    competition, diets, start = (
        rng.uniform(0.5, 1.5, (3, 3)),
        rng.random((2, 3)),
        rng.uniform(1, 2, 5),
    )
    run = simulate(
        "plankton",
        competition=competition,
        palatability=diets,
        initial_abundances=start,
        immigration=0.01,
        duration=50,
    )

    def slope(_, y):
        p, c = y[:3], y[3:]
        food = diets @ p
        grazed = p * (diets.T @ (0.4 * c / (2 + food)))
        return [
            *(0.5 * p * (1 - competition @ p / 10) - grazed + 0.01),
            *(c * (0.24 * food / (2 + food) - 0.15)),
        ]

    truth = solve_ivp(slope, (0, 50), start, "DOP853", run.moments, rtol=1e-11, atol=1e-14)
    assert run.abundances.to_numpy() == pytest.approx(truth.y.T, rel=1e-6)
    assert list(run.abundances) == ["P1", "P2", "P3", "C1", "C2"]


def test_a_weak_link_keeps_the_resource_from_crashing():
    assert classic("food-chain").resources.R.loc[1000:].min() < 0.03
    calmed = classic("weak-link", duration=10_000).resources.R.loc[8000:]
    assert (calmed.min(), calmed.max()) == pytest.approx((0.335, 0.534), abs=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_a_community_returns_to_equilibrium_just_if_its_random_jacobian_is_stable(seed):
    run = classic(
        "random-jacobian",
        seed=seed,
        strength=0.35,
        duration=1000,
        snapshot_interval=100,
        tolerance=1e-6,
    )
    stable = np.linalg.eigvals(jacobian(50, 0.35, 0.2, np.random.default_rng(seed))).real.max() < 0
    assert run.summary["stable"] == stable
    assert np.allclose(final(run), 1, atol=1e-3) == stable


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("niches", {"dimensions": 2, "species": 10}, "does not fill a hexagon. Use 7 or 19"),
        ("habitats", {"connections": [[0, 1], [2, 0]]}, "not symmetric"),
        ("habitats", {"species": 1000, "habitats": 1000}, "Use fewer"),
        ("random-signs", {"species": 10**6}, "species = 1000000"),
    ],
)
def test_impossible_communities_are_refused(model, keys, message):
    with pytest.raises(InputError, match=message):
        simulate(model, **keys)


def test_random_effects_may_be_normal_or_all_harmful_and_growth_rates_random():
    def drawn(**keys):
        keys |= {"model": "random-signs", "species": 300, "strength": 0.4}
        rates, matrix = evodiv.config.resolve(keys).system(np.random.default_rng(1)).constants[:2]
        assert (np.diag(matrix) == 1).all()
        return rates, matrix[~np.eye(300, dtype=bool)]

    rates, effects = drawn()
    assert set(rates) == {1} and set(effects) == {-0.4, 0.4}
    rates, noisy = drawn(sigma_strength=0.1, sigma_growth_rate=0.2)
    assert [(noisy - effects).mean(), (noisy - effects).std()] == pytest.approx([0, 0.1], abs=2e-3)
    assert [rates.mean(), rates.std()] == pytest.approx([1, 0.2], abs=0.04)
    assert drawn(sigma_strength=0.1, competitive=True)[1].tolist() == np.abs(noisy).tolist()
