"""No result depends on the unit of any species or resource, over 18 decades."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evodiv
from evodiv import measures, theory
from evodiv.config import read_config, resolve
from evodiv.continuous import steady_state
from tests.classic_runs import CLASSIC, final, simulate
from tests.continuous.own_models import own

PLANKTON = read_config(CLASSIC / "three-species.toml")
DIETS = np.array([[1, 0.2], [0.3, 1], [0.5, 0.5]])
units = st.lists(st.floats(-9, 9), min_size=3, max_size=3).map(lambda logs: 10 ** np.array(logs))


def lotka_volterra(matrix):
    def keys(n, r):
        start = np.array([0.6, 0.1, 0.05]) * n
        given = {"interactions": matrix / n, "initial_abundances": start, "duration": 400}
        return {"model": "lotka-volterra", "extinction_threshold": 1e-40 * n} | given, n, []

    return keys


def monod(n, r):
    keys = {"uptake_rate": np.array([1, 0.7, 0.4]) * r[0] / n, "growth_yield": 0.5 * n / r[0]}
    keys |= {"half_saturation": np.array([1, 0.2, 0.1]) * r[0], "supply": 5 * r[0]}
    return {"model": "monod", "initial_abundances": 0.01 * n} | keys, n, r[:1]


def passaged(n, r):
    keys, n, r = monod(n, r)
    return keys | {"transfer_interval": 24, "duration": 2400}, n, r


def essential(n, r):
    keys = {
        "half_saturation": np.array(PLANKTON["half_saturation"]) * r[:, None],
        "content": np.array(PLANKTON["content"]) * r[:, None] / n,
        **{"supply": 10 * r, "initial_abundances": np.array([0.11, 0.12, 0.13]) * n},
    }
    return {"model": "essential-resources", "duration": 600} | keys, n, r


def goldford(n, r):
    """Uptake depletes a resource in proportion to N, which ties all the units together."""
    u = n[0]
    keys = {"uptake_rate": DIETS / u, "secretion": [[0, 0], [0.5, 0]], "supply": [10 * u, 0]}
    keys |= {"initial_abundances": u, "initial_resources": 0, "tolerance": 1e-8}
    return {"model": "goldford"} | keys, u, u


def dal_bello(n, r):
    keys = {"uptake_rate": 1 / n[0], "supply": [n[0], 0, 0], "initial_abundances": 0.1 * n[0]}
    return {"model": "dal-bello"} | keys, n[0], n[0]


def consumers(n, r):
    u = n[0]
    keys = {"preferences": DIETS / u, "supply": [3 * u, 2 * u], "initial_abundances": 0.1 * u}
    keys |= {"initial_resources": 0, "tolerance": 1e-8, "duration": 1000}
    return {"model": "consumer-resource"} | keys, u, u


def plankton(n, r):
    keys = {"carrying_capacity": 10 * n[0], "half_saturation": 2 * n[0], "duration": 1500}
    keys |= {"competition": [[1]], "palatability": [[1]], "initial_abundances": n[0]}
    return {"model": "plankton"} | keys, n[0], []


def habitats(n, r):
    keys = {"interactions": np.array([[1, 2], [2, 1]]) / n[:2], "dispersal": 0.05}
    keys["initial_abundances"] = np.diag([1, 0.9]) * n[:2]
    return {"model": "habitats"} | keys, np.tile(n[:2], 2), []


def grazing(n, levels, growth, change, alga, grazer, light):
    a, g = n[0] / alga, n[1] / grazer
    growth[0] = levels[0] / light - a / 4 - g / (1 + a)
    growth[1] = a / (1 + a) - 0.5
    change[0] = light - levels[0]


def users_own(n, r):
    return own(grazing, (*n[:2], r[0]), n[:2] * [1, 0.1], [0.0], duration=600), n[:2], r[:1]


MODELS = {
    "coexistence": lotka_volterra(np.array([[1, 1.2, 0.6], [0.6, 1, 1.2], [1.2, 0.6, 1]])),
    "exclusion": lotka_volterra(np.array([[1, 0.5, 0.2], [0.3, 1, 0.4], [1.2, 0.6, 1]])),
    **{f.__name__: f for f in (monod, passaged, essential, goldford, dal_bello, consumers)},
    **{f.__name__: f for f in (plankton, habitats, users_own)},
}


def findings(model, species_units, resource_units):
    keys, n, r = MODELS[model](species_units, resource_units)
    run = evodiv.simulate(keys, seed=1)
    attractor = measures.attractor(run)
    numbers = [run.abundances.to_numpy() / n, measures.invasion_rates(run).to_numpy()]
    if np.size(r):
        numbers += [run.resources.to_numpy() / r, measures.break_even_levels(run).to_numpy().T / r]
    summary = {key: value for key, value in run.summary.items() if key != "total_abundance"}
    counts = measures.richness(run)["species"].tolist()
    verdicts = summary, counts, attractor.kind, measures.dynamical_regime(run), run.outcome
    return verdicts, [*numbers, np.nan_to_num(attractor.period)]


@pytest.mark.parametrize("model", MODELS)
def test_results_and_verdicts_are_the_same_in_any_units(model):
    verdicts, numbers = findings(model, np.ones(3), np.ones(3))
    assert verdicts[2] in ("equilibrium", "cycle")

    @settings(max_examples=3, deadline=None, derandomize=True)
    @given(units, units)
    def check(n, r):
        found, figures = findings(model, n, r)
        assert found == verdicts
        for ours, plain in zip(figures, numbers, strict=True):
            assert ours == pytest.approx(plain, rel=1e-3, abs=1e-4)

    check()
    check.hypothesis.inner_test(np.array([1e-9, 1e9, 1]), np.array([1e9, 1e-9, 1]))
    check.hypothesis.inner_test(np.array([1e9, 1e-9, 1]), np.array([1e-9, 1e9, 1]))


@pytest.mark.parametrize("u", [1e-12, 1e-9, 1e9])
def test_theory_is_the_same_in_any_units(u):
    for dynamics in ("external", "self-renewing", "reduced"):
        scale = 1 if dynamics == "external" else u  # a logistic resource's own rate is its level
        plain = steady_state(DIETS, [3, 2], 1, dynamics).abundances
        ours = steady_state(DIETS / u, [3 * u, 2 * u], 1, dynamics).abundances
        assert ours == pytest.approx(plain * u * scale, rel=1e-8, abs=0)
    plain, ours = (resolve(dal_bello([unit], None)[0]) for unit in (1, u))
    expected = theory.dal_bello_equilibrium(plain)[0] * u
    assert theory.dal_bello_equilibrium(ours)[0] == pytest.approx(expected, rel=1e-9, abs=0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), units)
def test_a_verdict_within_rounding_of_neutral_says_so(seed, n):
    def verdict(matrix, rates):
        keys = {"interactions": matrix / n, "growth_rate": rates, "initial_abundances": n}
        summary = simulate("lotka-volterra", duration=1e-3, **keys).summary
        return summary["feasible"], summary["stable"], summary.get("neutral", False)

    rng = np.random.default_rng(seed)
    circle, levels = rng.random((3, 3)), rng.uniform(0.5, 2, 3)
    circle -= circle.T
    pair = np.array([[0, circle[0, 1], 0], [circle[1, 0], 0, 0], [0, 0, 1]])
    assert verdict(pair, pair @ levels) == (True, False, True)
    assert verdict(circle, circle @ levels) == (True, False, True)
    assert verdict(np.ones((3, 3)), 1) == (True, False, True)
    assert verdict(np.ones((3, 3)), [1, 1, 1.1]) == (False, False, False)
    damped = circle + np.eye(3)
    assert verdict(damped, damped @ levels) == (True, True, False)
    assert verdict(damped, damped @ (levels * [1, 1, 0])) == (False, False, True)


def test_verdicts_and_theory_speak_of_the_species_that_the_run_has():
    keys = {"interactions": [[1, 0.5], [1.5, 1]], "duration": 10}
    assert not simulate("lotka-volterra", **keys).summary["feasible"]
    assert not simulate("lotka-volterra", extinction_threshold=0.09, **keys).summary["feasible"]
    out = {"events": [{"kind": "knock-out", "time": 1, "target": "N2"}]}
    for without in ({"initial_abundances": [1, 0]}, {"introduction_times": [0, 11]}, out):
        assert simulate("lotka-volterra", **keys, **without).summary["stable"]
    run = simulate("monod", half_saturation=[1, 0.1], initial_abundances=[1, 0])
    assert theory.monod_equilibrium(run.parameters)[0] == pytest.approx(final(run))
    run = simulate("dal-bello", resources=3, initial_abundances=[1, 0, 1])
    assert theory.dal_bello_equilibrium(run.parameters)[0] == pytest.approx(final(run), abs=1e-9)
    with pytest.warns(UserWarning, match="N1 and N2 .* neutral"):
        theory.monod_equilibrium(resolve({"model": "monod", "half_saturation": [1, 1]}))


def test_richness_counts_a_species_once_over_all_habitats():
    run = simulate("habitats", interactions=[[1]], initial_abundances=[[0.1]] * 5, duration=50)
    assert measures.richness(run)["species"].iloc[-1] == 1


def test_default_immigration_does_not_bring_in_a_species_given_as_absent():
    run = simulate("consumer-resource", preferences=DIETS, initial_abundances=[0, 1, 1])
    assert not run.abundances.N1.any()


def test_a_default_start_that_is_out_of_scale_draws_a_warning():
    with pytest.warns(UserWarning, match="initial_abundances is not given"):
        simulate("lotka-volterra", interactions=[[1e-9]], duration=1)
