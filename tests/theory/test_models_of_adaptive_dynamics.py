"""Each config of runs/adaptive-dynamics/ against its exact values."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import evodiv
from evodiv.config import resolve
from evodiv.errors import RunError
from evodiv.measures import nearest_neighbour_spacing, saturation
from evodiv.theory import pairwise_invasibility, singular_points


@pytest.fixture
def config(repository):
    return lambda name, **keys: resolve(repository / f"runs/adaptive-dynamics/{name}.toml", keys)


def ending(params, **keys):
    species = nearest_neighbour_spacing(evodiv.simulate(params, seed=1, **keys))
    return species.sort_values("x1")


def test_dieckmann_and_doebeli(config):
    params = config("dieckmann-doebeli")
    lone = singular_points(params).iloc[0]
    assert lone.kind == "branching"
    assert [lone.x1, lone.curvature, lone.convergence] == pytest.approx(
        [0, 3, -1], abs=2e-4, rel=0.05
    )
    edge = math.sqrt(math.log(7) / 8)
    assert singular_points(params, [-0.3, 0.6]).x1.tolist() == pytest.approx([-edge, edge])


@pytest.mark.parametrize("nu, kind", [(0.8, "stable"), (1.2, "branching")])
def test_kisdi_alone(config, nu, kind):
    found = singular_points(config("kisdi", nu=nu))
    assert found[["x1", "kind"]].values.tolist() == [[pytest.approx(1 - (1 + nu) / 4), kind]]


def test_kisdis_pair_rests_on_the_bound(config):
    pair = singular_points(params := config("kisdi"), [0.1, 0.5])
    assert pair.x1.tolist() == pytest.approx([0, 0.5241275]) and pair.kind[0] == "boundary"
    assert pair.density.tolist() == pytest.approx([0.314419, 0.362138], abs=1e-6)
    assert ending(params).x1.tolist() == pytest.approx([0, 0.5241], abs=0.02)
    points = evodiv.config.handed_over(evodiv.config.as_config(params), "clusters")
    assert ending(points, beta=1, generations=2e5).x1.tolist() == pytest.approx(
        [0, 0.5241], abs=2e-3
    )


def test_a_capacity_that_turns_negative_is_named_with_the_trait(config):
    with pytest.raises(RunError, match=r"at the traits \[1.2\].*give limits"):
        pairwise_invasibility(config("kisdi", trait_bounds=None), resolution=11)


def test_geritz(config):
    params = config("two-patches")
    lone = singular_points(params).iloc[0]
    assert lone.kind == "branching" and [lone.x1, lone.curvature] == pytest.approx(
        [0, 1.25], abs=1e-5
    )
    pair = [-1.4632437, 1.4632437]
    assert singular_points(params, [-1, 1.2]).x1.tolist() == pytest.approx(pair)
    assert ending(params).x1.tolist() == pytest.approx(pair, abs=0.03)
    points = ending(params, evolution="clusters", generations=2e5)
    assert [*points.x1, *points.density] == pytest.approx([*pair, 0.5, 0.5], abs=1e-5)


def test_caetanos_specialists(config):
    run = evodiv.simulate(config("caetano"), evolution="clusters", duration=3e5, seed=1)
    last = run.snapshot().sort_values(["x3", "x2"])
    assert last.filter(like="x").to_numpy() == pytest.approx(np.eye(3))
    assert [*last.density, *run.resources.iloc[-1]] == pytest.approx([4] * 3 + [1 / 3] * 3)
    assert saturation(run).saturated.all()


def test_caetanos_generalist_and_branching_point():
    keys = {"model": "evolving-consumers", "resources": 2, "seed": 1}
    run = evodiv.simulate(keys, trade_off=1.1, evolution="clusters", duration=3e5)
    assert run.summary["species"] == 1
    assert run.resources.iloc[-1].tolist() == pytest.approx([0.3067330] * 2, abs=1e-4)
    lone = singular_points(keys | {"trade_off": 0.8}).iloc[0]
    # Along the simplex, whose length is sqrt(2) times the change of one share.
    assert [lone.x1, 2 * lone.curvature] == pytest.approx([0.5, 1.25 * 0.25], rel=1e-4)
    pair = singular_points(keys | {"trade_off": 0.8}, [[0.1, 0.9], [0.8, 0.2]])
    assert pair.kind.tolist() == ["boundary"] * 2 and pair.density.tolist() == pytest.approx([4, 4])


@pytest.mark.parametrize("speed, lag", [(0.3, 0.3152877), (0.5, 0.5978319)])
def test_the_lag_behind_a_moving_optimum(config, speed, lag):
    found = ending(config("moving-optimum", optimum_velocity=speed * 1e-4, generations=3e5))
    assert (speed * 30 - found.x1).tolist() == pytest.approx([lag], abs=1e-4)


def test_two_species_behind_it_and_one_that_is_left(config):
    keys = {"optimum_velocity": 1e-5, "initial": [[-0.8, 0.6], [0.2, 0.9]], "max_species": 2}
    pair = ending(config("moving-optimum", **keys))
    assert (pair.x1 - 2).tolist() == pytest.approx([-0.8078332, 0.2086860], abs=1e-3)
    assert evodiv.simulate(config("moving-optimum", optimum_velocity=1e-4)).outcome == "extinct"


@pytest.mark.parametrize("peaks, rate", [(5, -0.07162), (7, 0.10091)])
def test_waves_on_a_circle(config, peaks, rate):
    x, whole = np.arange(80) / 80, quad(lambda d: math.exp(-((d / 0.1) ** 4)), -0.5, 0.5)[0]
    wave = np.cos(2 * np.pi * peaks * x)
    start = np.column_stack([x, (1 + 1e-5 * wave) / 80 / whole])
    keys = {"initial": start, "mutation_rate": 0, "substeps": 1000, "summation": "exact"}
    density = evodiv.simulate(config("circle", **keys), duration=10).snapshot().density
    growth = math.log(density @ wave / (start[:, 1] @ wave)) / 10
    assert growth == pytest.approx(rate, abs=1e-4)
