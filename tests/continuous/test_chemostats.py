"""Reference values are those of runs with other integrators (RK4 and LSODA), or closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evodiv
from evodiv.errors import InputError
from evodiv.theory.chemostat import dal_bello_equilibrium, monod_equilibrium
from tests.classic_runs import classic, final, simulate

MONOD = {"supply": 5, "dilution_rate": 0.2, "mortality": 0.25}
SEEDS = st.integers(0, 2**32)


def test_monod_transient_and_equilibrium():
    run = simulate("monod", **MONOD, initial_abundances=0.01)
    assert (run.resources.R1[20], run.abundances.N1[20]) == pytest.approx(
        (4.39389, 0.26631), abs=1e-4
    )
    assert (*run.resources.iloc[-1], *final(run)) == pytest.approx((1, 1.6), abs=1e-6)
    abundances, level = monod_equilibrium(run.parameters)
    assert (level, *abundances) == pytest.approx((1, 1.6))


def test_monod_washes_out_if_supply_is_below_break_even_though_growth_could_beat_loss():
    run = simulate("monod", **MONOD | {"supply": 0.9}, duration=2000)
    assert final(run) < 1e-10
    assert monod_equilibrium(run.parameters) == (0, 0.9)


def test_flow_favours_the_lowest_break_even_level_and_transfers_the_fast_grower():
    flowing = classic("monod", duration=1000)
    assert final(flowing) == pytest.approx([0, 1.8], abs=1e-6)
    assert monod_equilibrium(flowing.parameters)[0] == pytest.approx([0, 1.8])
    assert final(classic("serial-transfer")) == pytest.approx([2.5, 0], abs=1e-5)


def test_a_transfer_mixes_one_part_of_culture_with_fresh_medium():
    run = simulate(
        "monod",
        uptake_rate=0,
        initial_abundances=8,
        supply=4,
        initial_resources=0,
        transfer_interval=0.1,
        transfer_dilution=2,
        snapshot_interval=0.1,
        duration=0.4,
    )
    # Each row shows the culture just before its transfer.
    assert list(run.abundances.N1) == pytest.approx([8, 8, 4, 2, 1])
    assert list(run.resources.R1) == pytest.approx([0, 0, 2, 3, 3.5])


def test_three_species_cycle():
    run = classic("three-species", duration=1000, snapshot_interval=0.05)
    assert list(run.abundances.loc[100]) == pytest.approx([20.3478, 33.3138, 6.8391], abs=1e-3)
    late = run.abundances.loc[900:]
    assert [*late.min(), *late.max()] == pytest.approx([6.617] * 3 + [34.315] * 3, abs=0.01)


@pytest.mark.parametrize(
    ("name", "start", "means"),
    [
        ("six-species", 14000, [47.99, 20.66, 9.71, 7.29, 36.46, 3.79]),
        ("nine-species", 2000, [12.61, 19.88, 5.96, 3.68, 5.13, 3.50, 2.35, 2.66, 1.06]),
    ],
)
def test_more_species_than_resources(name, start, means):
    assert list(classic(name).abundances.loc[start:].mean()) == pytest.approx(means, abs=0.05)


def test_five_species_chaos():
    run = classic("five-species-chaos", duration=12000)
    expected = [8.5169, 21.4460, 36.3966, 11.8845, 42.0603]
    assert list(run.abundances.loc[100]) == pytest.approx(expected, abs=1e-3)
    late = run.abundances.loc[2000:]
    assert list(late.mean()) == pytest.approx([12.3, 20.8, 31.6, 12.7, 42.4], abs=0.3)
    assert late.sum(axis=1).between(118.5, 121.2).all()


def test_twelve_species_usually_persist():
    start = np.array(classic("twelve-species", duration=1).parameters.initial_abundances)
    kept = 0
    for nudge in np.random.default_rng(0).normal(0, 1e-6, (10, 12)):
        run = classic(
            "twelve-species", initial_abundances=start + nudge, tolerance=1e-6, snapshot_interval=5
        )
        kept += (run.abundances.loc[9000:].max() > 1e-3).all()
    assert kept >= 7


@pytest.mark.parametrize(
    ("name", "size", "left"),
    [("twelve-species", 12, [9, 10]), ("nine-species", 9, [3, 6]), ("six-species", 6, range(1, 7))],
)
def test_species_started_together(name, size, left):
    start = 0.1 + np.arange(1, size + 1) / 100
    run = classic(name, introduction_times=0, initial_abundances=start, duration=4000)
    assert list(np.flatnonzero(run.abundances.loc[3500:].max() > 1e-3) + 1) == list(left)


def test_consumption_decides_between_coexistence_and_founder_control():
    run = classic("two-resources")
    assert [*final(run), *run.resources.iloc[-1]] == pytest.approx([97 / 3] * 2 + [0.3] * 2)
    for start, end in ([0.2, 0.1], [49.5, 0]), ([0.1, 0.2], [0, 49.5]):
        swapped = classic(
            "two-resources",
            content=[[0.1, 0.2], [0.2, 0.1]],
            initial_abundances=start,
            duration=500,
        )
        assert final(swapped) == pytest.approx(end, abs=1e-5)


def test_three_species_rest_if_each_uses_most_of_what_limits_it():
    content = [[0.20, 0.15, 0.10], [0.10, 0.20, 0.15], [0.15, 0.10, 0.20]]
    run = classic("three-species", content=content, duration=1000)
    assert [*final(run), *run.resources.iloc[-1]] == pytest.approx([21.48148] * 3 + [1 / 3] * 3)


def test_the_heteroclinic_cycle_is_followed_to_5000_without_a_negative_density():
    run = classic("heteroclinic-cycle")
    leader = run.abundances.to_numpy().argmax(axis=1)
    changes = run.moments[1:][np.diff(leader) != 0]
    expected = [12, 38, 96, 195, 351, 583, 918, 1392, 2054, 2972, 4234]
    assert list(changes) == pytest.approx(expected, abs=2)
    assert np.log(run.abundances.min(axis=None)) == pytest.approx(-164, abs=1)
    assert (run.resources > 0).all(axis=None)


def test_a_species_returns_from_below_the_smallest_double():
    run = classic("heteroclinic-cycle", duration=50_000, snapshot_interval=50, tolerance=1e-6)
    vanished = run.abundances.eq(0).cummax()
    assert (run.abundances[vanished] > 1).any(axis=None)


def decay(run, flow):
    return np.exp(-flow * run.moments)


@given(SEEDS, st.integers(1, 6), st.integers(1, 4), st.booleans())
def test_essential_resources_balance_their_mass(seed, species, resources, serial):
    rng = np.random.default_rng(seed)
    content, supply = rng.uniform(0, 0.3, (resources, species)), rng.uniform(1, 10, resources)
    vessel = {"transfer_interval": 7.5, "transfer_dilution": 3} if serial else {}
    run = simulate(
        "essential-resources",
        content=content,
        supply=supply,
        duration=40,
        **vessel,
        half_saturation=rng.uniform(0.1, 1, content.shape),
        initial_abundances=rng.uniform(0, 5, species),
    )
    excess = run.resources.to_numpy() + run.abundances.to_numpy() @ content.T - supply
    left = 3.0 ** -np.maximum(np.ceil(run.moments / 7.5) - 1, 0) if serial else decay(run, 0.25)
    assert excess == pytest.approx(np.outer(left, excess[0]), abs=2e-5)
    assert min(run.abundances.min(axis=None), run.resources.min(axis=None)) >= 0


@given(SEEDS, st.booleans(), st.floats(0, 1))
def test_goldford_balances_its_energy(seed, shared, secreted):
    energy = np.random.default_rng(seed).uniform(0.5, 2, 4)
    run = simulate(
        "goldford",
        seed=seed,
        species=6,
        supply=[10, 0, 1, 0],
        energy=energy,
        duration=8,
        shared_secretion=shared,
        secreted_fraction=secreted,
        solver="explicit",
    )
    excess = run.abundances.sum(axis=1) + (run.resources - [10, 0, 1, 0]) @ energy
    assert excess.to_numpy() == pytest.approx(excess[0] * decay(run, 1), abs=1e-4)


@given(SEEDS)
def test_dal_bello_balances_its_mass_and_meets_its_theory(seed):
    rng = np.random.default_rng(seed)
    run = simulate(
        "dal-bello",
        secretion=rng.dirichlet(np.ones(4), 4).T,
        supply=[10, 0, 0, 0],
        leakage=rng.uniform(0, 0.8, 4),
        duration=5000,
        snapshot_interval=20,
    )
    excess = run.abundances.sum(axis=1) + run.resources.sum(axis=1) - 10
    assert excess.to_numpy() == pytest.approx(0.4 * decay(run, 0.1), abs=1e-5)
    theory = np.concatenate(dal_bello_equilibrium(run.parameters))
    assert [*final(run), *run.resources.iloc[-1]] == pytest.approx(theory, abs=1e-3)


def test_goldford_small_case():
    run = simulate(
        "goldford", uptake_rate=[[1, 0.2], [0.1, 1]], secretion=[[0, 0], [0.5, 0]], supply=[10, 0]
    )
    expected = [4.86678, 2.58220, 1.63265, 0.91837]
    assert [*final(run), *run.resources.iloc[-1]] == pytest.approx(expected, abs=1e-4)


def test_one_supplied_resource_supports_several_species_only_through_by_products():
    assert 1 < classic("goldford", tolerance=1e-4).summary["species"] <= 10
    assert classic("goldford", tolerance=1e-4, secreted_fraction=0).summary["species"] == 1


@pytest.mark.parametrize(("supply", "species"), [(1, 2), (10, 5), (100, 8)])
def test_a_richer_supply_lengthens_the_chain(supply, species):
    run = classic("dal-bello", supply=[supply] + [0] * 9)
    assert run.summary["species"] == species
    if supply == 10:
        assert final(run)[:5] == pytest.approx([4.9, 2.35, 1.075, 0.4375, 0.11875], abs=1e-5)
        assert run.resources.R6.iloc[-1] == pytest.approx(0.11875, abs=1e-5)


def test_each_random_invader_follows_the_recipe_and_could_grow_on_arrival():
    run = classic("random-invaders")
    invaders = run.table("invaders")
    needs = invaders.filter(like="half_saturation").to_numpy()
    assert needs.mean(axis=1) == pytest.approx(0.5)
    assert invaders.filter(like="content").to_numpy() == pytest.approx(0.05 * needs, rel=0.05)
    met = run.resources.loc[invaders.arrival].to_numpy()
    assert ((met / (needs + met)).min(axis=1) > 0.25).all()
    assert invaders.draws.iloc[0] == 1 < invaders.draws.max()


def test_random_invaders_outnumber_their_resources_for_a_while():
    counts = [
        classic("random-invaders", seed=seed, snapshot_interval=4000, tolerance=1e-6).summary[
            "species"
        ]
        for seed in range(20)
    ]
    assert np.mean(counts) == pytest.approx(9.4, abs=1.2)


def test_the_search_for_an_invader_ends_if_none_can_grow():
    run = classic("random-invaders", supply=0.16, invaders=3)
    assert (run.outcome, run.summary["invasions"], len(run.table("invaders"))) == ("extinct", 0, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "monod", "transfer_dilution": 10}, "without transfer_interval"),
        ({"model": "monod", "transfer_interval": 1e-9}, "transfer_interval = 1e-09 makes over"),
        ({"model": "monod", "half_saturation": [1, 0]}, "half_saturation.*above 0"),
        ({"model": "dal-bello", "leakage": 1}, "leakage = 1 leaves nothing"),
        ({"model": "dal-bello", "secretion": [[0, 0.8], [0, 0.8]]}, "gives back 1.6.*R2"),
        ({"model": "goldford", "resources": 3}, "families = 4 needs"),
        ({"model": "random-invaders", "invaders": 0}, "leaves the vessel empty"),
        ({"model": "random-invaders", "content": [[1]]}, "both half_saturation and content"),
        ({"model": "random-invaders", "introduction_times": 5}, "Use first_invasion"),
    ],
)
def test_impossible_chemostats_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        evodiv.simulate(keys)
