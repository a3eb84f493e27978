import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evodiv
from evodiv import theory
from evodiv.errors import InputError, RunError
from evodiv.theory.macarthur import smallest_eigenvalue

A = {"model": "macarthur"}
B = A | {
    **{"species": 400, "resources": 100, "mu_c": 2, "sigma_c": 1, "mu_d": 1, "sigma_d": 1},
    **{"sigma_supply": 0.3, "maintenance": 0.5, "sigma_maintenance": 0.2},
}
WIDE = {"model": "steady-states", "sigma_supply": 1}
SQUARE = {"model": "steady-states", "species": 100, "supply": 1}
RENEWING = {"dynamics": "self-renewing"}
BINARY = {"model": "steady-states", "distribution": "bernoulli", "preference_probability": 0.5}
QUANTITIES = [
    *("packing", "mean_abundance", "mean_square_abundance", "mean_resource"),
    *("mean_square_resource", "susceptibility", "lambda_min"),
]
REFERENCE = [
    (A | {"sigma_c": 0.5}, "0.723160 0.0793689 0.207568 0.114230 0.0170256 0.276840 3.95486e-4"),
    (A | {"sigma_c": 1}, "0.831559 0.0703035 0.141107 0.100042 0.0140119 0.168441 3.20140e-4"),
    (A, "0.952549 0.0527237 0.0690142 0.0448664 0.00449930 0.0474513 -0.0100114"),
    (A | {"omega": 0}, "0.950741 0.0414164 0.0426698 0.0577157 0.00498769 0.0492592 7.46441e-4"),
    (B | {"omega": 0.05}, "0.684246 0.406478 1.65719 0.374814 0.314680 0.315754 0.00608962"),
    (
        B | {"omega": 0.05, "symmetry": 0.6},
        "0.661039 0.414450 1.78633 0.361798 0.309980 0.308939 0.00297565",
    ),
    (
        B | {"omega": 0.1, "symmetry": -0.6},
        "0.748131 0.397693 1.44427 0.411111 0.347711 0.341280 0.0110137",
    ),
    (SQUARE | {"sigma_c": 0.5}, "0.170587 0.362902 1.32478 0.655865 0.482856 0.363594"),
    (SQUARE | {"sigma_c": 1}, "0.259875 0.431618 1.20035 0.579315 0.417079 0.237707"),
    (SQUARE | {"sigma_c": 2}, "0.342021 0.500958 1.20257 0.505222 0.367050 0.138369"),
    (WIDE | {"sigma_dilution_rate": 0.2}, "0.445316 2.02903 81.4283 0.247178 0.0756416 0.00283833"),
    (BINARY | {"tradeoff": "soft"}, "0.864465 0.0367584 0.0134016 0.997484 0.995280 0.0134756"),
    (SQUARE | RENEWING | {"sigma_c": 1}, "0.277208 0.165116 0.163934 0.600608 0.446452 0.700142"),
    (WIDE | RENEWING, "0.789268 0.541923 3.20443 0.273902 0.128434 0.0276400"),
]


@pytest.mark.parametrize(("config", "values"), REFERENCE)
def test_reference_solutions(config, values):
    solution = theory.cavity_solution(config)
    for name, value in zip(QUANTITIES, values.split(), strict=False):
        assert getattr(solution, name) == pytest.approx(float(value), rel=1e-4), name


@pytest.mark.parametrize(
    ("mu_c", "persistent", "unbounded"),
    [(10, 1.38717, 3.675), (20, 1.35036, 4.365), (50, 1.31540, 7.177)],
)
def test_phase_boundaries(mu_c, persistent, unbounded):
    found = theory.phase_boundaries(A, mu_c=mu_c)
    assert found == {
        "persistent": pytest.approx(persistent, abs=1e-4),
        "unbounded": pytest.approx(unbounded, abs=0.01),
    }
    marginal = theory.cavity_solution(A, mu_c=mu_c, sigma_c=found["persistent"])
    assert marginal.packing == pytest.approx(0.867406, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "regime"),
    [
        ({"sigma_c": 1}, "fixed point"),
        ({"sigma_c": 4}, "persistent"),
        ({"sigma_c": 6}, "unbounded"),
        ({"sigma_c": 60, "perturbation": 0}, "fixed point"),
        ({"sigma_c": 1.005, "symmetry": 1}, "fixed point"),
        ({"sigma_c": 1.025, "symmetry": 1}, "multiple equilibria"),
    ],
)
def test_predicted_regimes(keys, regime):
    assert theory.predicted_regime(A, **keys) == regime


@pytest.mark.parametrize(("symmetry", "edge"), [(0, -0.028164), (0.6, -0.066968), (-0.6, 0.010639)])
def test_the_edge_of_the_spectrum(symmetry, edge):
    assert smallest_eigenvalue(0.2, 0.25, 1, 0.2, symmetry) == pytest.approx(edge, abs=1e-6)
    rng, rows = np.random.default_rng(0), 600
    c, (z, other) = rng.normal(size=(rows, 750)), rng.normal(size=(2, rows, rows))
    d = np.triu(z) + np.tril(symmetry * z.T + (1 - symmetry**2) ** 0.5 * other, -1)
    block = c @ c.T / (5 * rows) + 0.2 * d / (5 * rows) ** 0.5
    assert np.linalg.eigvals(block).real.min() == pytest.approx(edge, abs=0.005)


@settings(max_examples=12)
@given(st.floats(0.3, 8), st.floats(1, 20), st.integers(50, 2000))
def test_the_packing_bounds(sigma_c, supply, species):
    pool = WIDE | {"sigma_c": sigma_c, "supply": supply, "species": species}
    assert theory.cavity_solution(pool).packing < 0.5
    renewing = theory.cavity_solution(pool | RENEWING)
    assert renewing.packing < renewing.resource_fraction <= 1


@pytest.mark.parametrize(
    "keys",
    [
        {"supply": 0.5, "sigma_supply": 1},  # a third of the resources have no inflow
        RENEWING | {"tradeoff": "soft", "mu_c": 20, "supply": 3, "sigma_maintenance": 0.3},
    ],
)
def test_cases_beyond_the_papers_agree_with_ensembles(keys):
    config = {"model": "steady-states", "species": 160, "resources": 80} | keys
    solved, predicted = evodiv.simulate(config, seed=1).summary, theory.cavity_solution(config)
    for name in ("packing", "resource_fraction", "mean_abundance", "mean_resource"):
        assert solved[name] == pytest.approx(getattr(predicted, name), rel=0.06), name


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({}, "hypostatic"),
        (RENEWING, "isostatic"),
        ({"tradeoff": "soft", "sigma_maintenance": 0.01}, "isostatic"),
        ({"tradeoff": "soft", "sigma_maintenance": 6}, "hypostatic"),
        ({"tradeoff": "hard"}, "non-generic"),
    ],
)
def test_packing_classes(keys, name):
    assert theory.packing_class(BINARY | keys) == name


@pytest.mark.parametrize(
    ("config", "error", "message"),
    [
        (A | {"sigma_c": 6}, RunError, "sigma_c = 6.*unbounded"),
        (A | {"sigma_c": 0}, InputError, "sigma_c = 0"),
        (A | {"preferences": [[1]]}, InputError, "Leave preferences out"),
        (A | {"resources": 2, "supply": [1, 2]}, InputError, "sigma_supply"),
        (A | {"supply": 0}, RunError, "Hardly any species"),
        ({"model": "macarthur-tanh"}, InputError, "no such theory"),
        (BINARY | {"tradeoff": "hard"}, InputError, "not unique"),
    ],
)
def test_what_has_no_solution_says_why(config, error, message):
    with pytest.raises(error, match=message):
        theory.cavity_solution(config)


def test_every_public_name_of_the_package_exists():
    assert all(callable(getattr(theory, name)) for name in theory.__all__)
