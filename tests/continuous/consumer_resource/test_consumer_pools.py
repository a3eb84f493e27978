import subprocess
import sys

import numpy as np
import pytest

from evodiv.config import as_config, resolve
from evodiv.errors import InputError

C = [[1, 0.2], [0.3, 1], [0.5, 0.5]]
MODELS = [
    *("macarthur", "macarthur-tanh", "macarthur-explicit", "macarthur-patches"),
    *("consumer-resource", "steady-states"),
]


def pool(model="macarthur", **keys):
    return resolve({"model": model, "seed": 1, **keys})


def correlation_across_the_diagonal(matrix):
    upper = np.triu_indices(len(matrix), 1)
    return np.corrcoef(matrix[upper], matrix.T[upper])[0, 1]


def test_macarthurs_preferences_are_scaled_by_species():
    c, supply, maintenance, _ = pool(sigma_supply=0.3, sigma_maintenance=0.05).community()
    assert (c.mean() * 800, c.std() * 800**0.5) == pytest.approx((20, 4), rel=0.08)
    assert (maintenance.mean(), maintenance.std()) == pytest.approx((0.2, 0.05), rel=0.1)
    assert (supply.mean(), supply.std()) == pytest.approx((2, 0.3), rel=0.3)


@pytest.mark.parametrize(
    ("keys", "moments"),
    [
        ({"mu_c": 20, "sigma_c": 3}, (20, 3)),
        ({"distribution": "bernoulli", "preference_probability": 0.2}, (20, 4)),
        ({"distribution": "uniform", "max_preference": 0.5}, (25, 1.44338)),
    ],
)
def test_packing_preferences_are_scaled_by_resources(keys, moments):
    params = pool("steady-states", **keys)
    c = params.community().preferences
    assert params.preference_moments() == pytest.approx(moments, rel=1e-5)
    assert (c.mean() * 100, c.std() * 10) == pytest.approx(moments, rel=0.03)


@pytest.mark.parametrize("symmetry", [-1, -0.4, 0, 0.6, 1])
def test_direct_interactions_have_their_moments(symmetry):
    d = pool(species=400, omega=1, mu_d=300, symmetry=symmetry).direct_effects()
    assert (d.mean() * 400, d.std() * 20) == pytest.approx((300, 20), rel=0.02)
    assert correlation_across_the_diagonal(d) == pytest.approx(symmetry, abs=0.015)


def test_the_perturbation_is_five_percent_and_leaves_alpha_nearly_symmetric():
    params = pool()
    c, direct = params.community().preferences, params.direct_effects()
    assert np.linalg.norm(direct) / np.linalg.norm(c @ c.T) == pytest.approx(0.048, abs=0.002)
    assert correlation_across_the_diagonal(c @ c.T + direct) == pytest.approx(0.997, abs=0.001)
    assert np.array_equal(c, pool(perturbation=0).community().preferences)


def test_patches_are_nearly_alike():
    first, second = pool("macarthur-patches", patches=2).build().effects
    apart = ~np.eye(400, dtype=bool)
    assert np.corrcoef(first[apart], second[apart])[0, 1] == pytest.approx(0.997, abs=0.001)


def test_the_explicit_model_clips_only_random_preferences():
    assert pool("macarthur-explicit").community().preferences.min() == 0
    assert pool("macarthur-explicit", preferences=[[-1]]).community().preferences.min() == -1


def test_tradeoffs_tie_maintenance_to_preferences():
    keys = {"distribution": "bernoulli", "preference_probability": 0.5}
    c, _, hard, _ = pool("steady-states", tradeoff="hard", **keys).community()
    assert np.array_equal(hard, c.sum(axis=1))
    c, _, soft, _ = pool("steady-states", tradeoff="soft", **keys).community()
    assert (soft - c.sum(axis=1)).std() == pytest.approx(0.1, rel=0.1)


def test_draws_that_make_no_sense_are_avoided():
    keys = {"supply": 0.5, "sigma_supply": 1, "sigma_maintenance": 2, "sigma_dilution_rate": 2}
    _, supply, maintenance, dilution_rate = pool("steady-states", **keys).community()
    assert maintenance.min() > 0 and supply.min() == dilution_rate.min() == 0


@pytest.mark.parametrize("model", MODELS)
def test_nothing_is_random_beside_own_preferences(model):
    params = pool(model, preferences=C, supply=[3, 2], maintenance=1)
    c, supply, maintenance, _ = params.community()
    assert (c.tolist(), supply.tolist(), maintenance.tolist()) == (C, [3, 2], [1, 1, 1])
    assert getattr(params, "weight", 0) == 0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("keys", [{}, {"preferences": C}])
def test_the_resolved_config_resolves_to_itself(model, keys):
    params = pool(model, **keys)
    assert as_config(resolve(as_config(params))) == as_config(params)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (
            "macarthur",
            {"preferences": C, "supply": [1, 2, 3, 4]},
            "supply has 4 values; expected 2",
        ),
        ("macarthur", {"preferences": C, "supply": [1, 2, 3], "maintenance": [1, 2]}, "transposed"),
        ("macarthur", {"preferences": C, "direct_interactions": [[1]]}, "expected 3 x 3"),
        ("macarthur", {"preferences": C, "species": 5}, "expected 5 x 2"),
        ("macarthur", {"preferences": C, "sigma_c": 2}, "sigma_c = 2.0 has no effect"),
        ("macarthur", {"omega": 1, "perturbation": 0.1}, "perturbation = 0.1 has no effect"),
        ("macarthur", {"sigma_d": 0}, "Give omega"),
        ("macarthur", {"symmetry": 1.1}, "symmetry = 1.1"),
        ("macarthur", {"species": 1e6}, "species = 1000000 .* GB"),
        ("macarthur", {"species": 1e15}, "GB"),
        ("macarthur-patches", {"patches": 1e9}, "GB"),
        ("macarthur-patches", {"initial_abundances": [1] * 400}, "expected 3200"),
        ("steady-states", {"supply": [1, 2]}, "supply has 2 values; expected 100"),
        ("steady-states", {"distribution": "uniform", "sigma_c": 1}, 'distribution = "gaussian"'),
        ("steady-states", {"preference_probability": 0.3}, 'distribution = "bernoulli"'),
        ("steady-states", {"tradeoff": "soft", "maintenance": 2}, "under a trade-off"),
        ("steady-states", {"tradeoff": "hard", "sigma_maintenance": 1}, 'tradeoff = "soft"'),
        ("steady-states", {"maintenance": -1}, "maintenance"),
    ],
)
def test_bad_keys_are_refused_with_the_reason(model, keys, message):
    with pytest.raises(InputError, match=message):
        pool(model, **keys)


def test_the_parameters_load_no_heavy_library(repository):
    code = (
        "import sys, evodiv.continuous.models.consumer_resource.parameters\n"
        "assert not {'numba', 'scipy', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=repository).returncode == 0
