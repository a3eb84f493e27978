import numpy as np
import pytest

from evodiv.errors import InputError
from evodiv.measures.dynamics import attractor, lyapunov_exponent
from evodiv.measures.invaders import break_even_levels, invasion_rates
from tests.classic_runs import classic, simulate


def test_the_exponent_at_an_equilibrium_is_the_leading_eigenvalue():
    run = classic("lotka-volterra")
    leading = np.linalg.eigvals(-run.parameters.array("interactions") / 2.8).real.max()
    assert attractor(run) == (
        "equilibrium",
        pytest.approx(np.nan, nan_ok=True),
        pytest.approx(leading, rel=0.01),
    )


def test_a_dying_species_contributes_its_rate_of_decline():
    # N1 is left with the resource at 0.5, where it grows at 0.5 * 0.5 / 1.5 and dies at 0.25.
    assert lyapunov_exponent(classic("monod")) == pytest.approx(1 / 6 - 0.25, rel=1e-3)
    washed_out = attractor(simulate("monod", supply=0.5, duration=200))
    assert (washed_out.kind, washed_out.lyapunov_exponent) == (
        "equilibrium",
        pytest.approx(1 / 6 - 0.25, rel=1e-3),
    )


@pytest.mark.parametrize(
    ("start", "period"),
    [
        (lambda: classic("three-species", duration=600), 41.407),
        (lambda: classic("six-species", duration=1000), 32.540),
        (lambda: classic("six-species", tolerance=1e-7), 16.82),
        (
            lambda: simulate("plankton", competition=[[1]], palatability=[[1]], duration=2000),
            57.238,
        ),
        (lambda: classic("serial-transfer", transfer_interval=23.3, duration=500), 23.3),
    ],
)
def test_cycles_and_their_periods(start, period):
    found = attractor(start(), 800)
    assert (found.kind, found.period) == ("cycle", pytest.approx(period, abs=0.01))
    assert found.lyapunov_exponent < 0.002


def test_the_exponent_on_a_cycle_is_zero_despite_kinks():
    assert lyapunov_exponent(classic("three-species"), 3000) == pytest.approx(0, abs=2e-5)


def test_five_species_are_chaotic():
    found = attractor(classic("five-species-chaos", tolerance=1e-7), 15_000)
    assert (found.kind, found.lyapunov_exponent) == ("chaos", pytest.approx(0.021, abs=0.005))


def test_a_weak_link_turns_chaos_into_a_cycle():
    chain = attractor(classic("food-chain"), 50_000)
    assert (chain.kind, chain.lyapunov_exponent) == ("chaos", pytest.approx(0.007, abs=0.002))
    assert attractor(classic("weak-link")).kind == "cycle"


@pytest.mark.parametrize("duration", [100, 2000])
def test_a_heteroclinic_cycle_passes_for_neither_equilibrium_nor_chaos(duration):
    assert attractor(classic("heteroclinic-cycle"), duration).kind == "undecided"


def test_outcomes_are_reported_as_they_are():
    assert attractor(simulate("lotka-volterra", interactions=[[-1]])).kind == "unbounded"
    assert (
        attractor(simulate("lotka-volterra", interactions=[[-1]], duration=1), 50).kind
        == "unbounded"
    )
    empty = simulate("lotka-volterra", interactions=[[1]], initial_abundances=0)
    assert attractor(empty).kind == "extinct"
    assert pytest.approx(1) == invasion_rates(empty, duration=5).N1
    with pytest.raises(InputError, match="No species is left"):
        lyapunov_exponent(empty)


def test_invasion_at_equilibrium():
    run = simulate(
        "lotka-volterra", interactions=[[1, 0.5], [1.25, 1]], growth_rate=[1, 1], duration=200
    )
    assert invasion_rates(run).to_dict() == pytest.approx({"N1": 0, "N2": -0.25}, abs=1e-6)
    back = simulate("lotka-volterra", interactions=[[1, 0.5], [0.75, 1]], duration=200)
    assert invasion_rates(back, without="N1").to_dict() == pytest.approx(
        {"N1": 0.5, "N2": 0}, abs=1e-6
    )
    with pytest.raises(InputError, match="'hare' is not a species.*N1, N2"):
        invasion_rates(run, without="hare")


def test_invasion_of_a_cycle_is_the_mean_over_it_and_not_the_rate_at_its_mean():
    run = classic("six-species", duration=1000, snapshot_interval=0.01)
    levels = run.resources.loc[1000 - 3 * 32.54 :].to_numpy()[:, :, None]
    needs = run.parameters.array("half_saturation")
    expected = (levels / (needs + levels)).min(axis=1).mean(axis=0) - 0.25
    assert list(invasion_rates(run)) == pytest.approx(expected, abs=2e-5)
    mean = levels.mean(axis=0)
    assert expected[3] != pytest.approx((mean / (needs + mean)).min(axis=0)[3] - 0.25, abs=1e-3)


def test_invasion_counts_the_losses_of_transfers_and_not_the_gains_of_immigration():
    serial = classic("serial-transfer", uptake_rate=[1, 0], initial_abundances=[1, 0])
    assert list(invasion_rates(serial)) == pytest.approx([0, -np.log(100) / 24], abs=1e-4)
    fed = simulate("lotka-volterra", interactions=[[1]], immigration=0.75, duration=50)
    assert pytest.approx(-0.5) == invasion_rates(fed).N1


def test_invasion_of_a_landscape_is_the_leading_eigenvalue_of_growth_and_dispersal():
    matrix = np.array([[1, 2, 1], [2, 1, 1], [0.5, 1.5, 1]])
    start = [[1, 0, 0], [0, 1, 0]]
    run = simulate(
        "habitats", interactions=matrix, initial_abundances=start, dispersal=0.05, duration=100
    )
    local = 1 - run.abundances.iloc[-1].to_numpy().reshape(2, 3) @ matrix[2]
    leading = np.linalg.eigvalsh(np.diag(local) + 0.05 * np.array([[-1, 1], [1, -1]])).max()
    assert invasion_rates(run).to_dict() == pytest.approx(
        {"N1": 0, "N2": 0, "N3": leading}, abs=1e-6
    )


def test_break_even_levels():
    run = classic("nine-species", duration=1)
    assert break_even_levels(run).to_numpy() == pytest.approx(
        run.parameters.array("half_saturation") / 3
    )
    monod = simulate("monod", uptake_rate=[1, 0.4], duration=1)
    assert break_even_levels(monod).loc["R1"].to_dict() == pytest.approx({"N1": 1, "N2": np.inf})
    specialists = break_even_levels(simulate("dal-bello", resources=2, duration=1))
    assert specialists.to_numpy() == pytest.approx(np.array([[0.2, np.inf], [np.inf, 0.2]]))
    assert list(break_even_levels(classic("random-invaders", duration=300))) == ["N1", "N2"]
    with pytest.raises(InputError, match="'niches' has no resources"):
        break_even_levels(classic("niches", duration=1))
