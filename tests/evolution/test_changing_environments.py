"""A moving optimum, and the time as an argument."""

import math

import numpy as np
import pytest

import evodiv
from evodiv.theory import invasion_fitness, singular_points
from tests.toy_model import assert_same_tables

TRAITS, START = np.array([-0.3, 0.1, 0.6]), np.array([0.2, 0.3, 0.1])
FIXED = {"initial": np.column_stack([TRAITS, START]), "mutation_rate": 0, "beta": 1, "seed": 1}


def growth_map(load, t):
    return (1.3 + 0.1 * math.sin(t)) / (1 + 0.3 * load)


def kernel(x, y, time):
    return math.exp(-((x[0] - y[0]) ** 2) * (2 + math.cos(time / 5)))


def capacity(x, time):
    return math.exp(-(x[0] ** 2) / 2) * (1 + 0.5 * math.sin(time / 3))


def by_hand(generations, traits=TRAITS, density=START):
    """The densities, and the mean growth of each."""
    growth = []
    for t in range(generations):
        alpha = [[kernel([x], [y], t) for y in traits] for x in traits]
        load = alpha @ density / [capacity([x - 0.004 * t], t) for x in traits]
        growth.append(np.log(growth_map(load, t)))
        density = density * np.exp(growth[-1])
    return density, np.mean(growth, axis=0)


OWN = FIXED | {
    "growth_map": growth_map,
    "competition_kernel": kernel,
    "carrying_capacity": capacity,
}
OWN |= {"optimum_velocity": 0.004, "beta": 45}


def test_every_function_sees_the_time_and_a_new_run_takes_it_over():
    first = evodiv.simulate(OWN, generations=40)
    assert first.snapshot().density.tolist() == pytest.approx(by_hand(40)[0], rel=1e-10)
    second = evodiv.simulate(first.starting_config(), generations=30)
    assert second.snapshot().density.tolist() == pytest.approx(by_hand(70)[0], rel=1e-10)
    assert second.series.time.tolist() == [40, 70]


def test_invaders_meet_the_environment_as_it_goes_on():
    run, late = evodiv.simulate(OWN, generations=40), (np.r_[TRAITS, 0.9], np.r_[START, 0])
    expected = (100 * by_hand(100, *late)[1][-1] - 40 * by_hand(40, *late)[1][-1]) / 60
    found = invasion_fitness(run, [0.9], generations=60, run_user_code=True)
    assert found == pytest.approx([expected], rel=1e-8)


@pytest.mark.parametrize("summation", ["auto", "separable", "compact"])
def test_fast_sums_follow_a_moving_optimum(repository, summation):
    keys = {"initial": repository / "runs/data/community_2d.csv", "beta": 3, "mutation_rate": 0}
    keys |= {"optimum_velocity": [2e-3, -1e-3], "generations": 150, "seed": 1}
    fast, exact = (evodiv.simulate(keys, summation=way).snapshot() for way in (summation, "exact"))
    assert fast.density.tolist() == pytest.approx(exact.density.tolist(), rel=2e-3)
    assert np.average(fast.x1, weights=fast.density) > 0.1


@pytest.mark.parametrize("model", ["boom-bust", "clusters"])
def test_it_resumes_exactly(tmp_path, model):
    keys = {"model": model, "optimum_velocity": 2e-5, "snapshot_interval": 1000, "seed": 1}
    evodiv.simulate(keys, tmp_path, generations=4321)
    assert_same_tables(
        evodiv.resume(tmp_path, generations=9000), evodiv.simulate(keys, generations=9000)
    )


def test_what_holds_the_environment_still_says_so():
    keys = {"dimensions": 1, "capacity_shape": "gaussian", "optimum_velocity": 1e-3}
    with pytest.warns(UserWarning, match="as it is at time 500"):
        assert singular_points(keys | {"time_offset": 500}).x1.tolist() == pytest.approx([0.5])
    with pytest.warns(UserWarning, match="changes much within window"):
        evodiv.simulate(model="clusters", dimensions=1, carrying_capacity=capacity, generations=200)
