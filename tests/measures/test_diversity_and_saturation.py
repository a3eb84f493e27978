import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import evodiv
from evodiv import measures
from evodiv.errors import InputError
from evodiv.measures.diversity import NotSaturatedWarning, is_level
from evodiv.sweeps import sweep
from tests.built_runs import counted, extinct, lattice, stored, unsaved

pytestmark = pytest.mark.usefixtures("workers_in_process")

CLOCK = np.arange(200.0)


def test_species_are_recounted_by_the_method_and_distance_asked_for(tmp_path):
    chain = np.array([[0.0], [0.09], [0.175], [0.265]])
    run = stored(tmp_path, [(chain, np.ones(4))] * 2, counts=[1, 1])
    for options, count, name in [
        ({}, 1, "linkage at 0.1"),
        ({"method": "centroid"}, 3, "centroid at 0.1"),
        ({"distance": 0.05}, 4, "linkage at 0.05"),
    ]:
        table = measures.species_over_time(run.path, **options)
        assert table.values.tolist() == [[0, count, name], [1000, count, name]]


def test_a_plateau_gives_its_mean_and_its_deviation_over_time(tmp_path):
    run = counted(tmp_path, [*range(1, 13), *[19, 21] * 14])
    row = measures.diversity_table(run).iloc[0]
    assert (row.species, row.sd_time, row.replicates, row.level) == (20, 1, 1, True)
    assert np.isnan(row.sd_replicates)


@pytest.mark.parametrize(
    "counts",
    [range(1, 41), range(41, 1, -1), [4] * 37 + [5] * 3, [7] * 5],
    ids=["rising", "falling", "late step", "too few"],
)
def test_a_run_that_has_not_saturated_warns(tmp_path, counts):
    with pytest.warns(NotSaturatedWarning, match="Run for longer"):
        assert not measures.saturated_diversity(counted(tmp_path, counts))["saturated"].any()


def test_slow_noise_seldom_passes_for_a_trend_and_seldom_hides_one():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(0, 1.2, (300, 200)))
    assert np.mean([is_level(CLOCK, 40 + row) for row in noise]) > 0.95
    assert np.mean([is_level(CLOCK, 35 + CLOCK / 20 + row) for row in noise]) < 0.05


@given(st.floats(0.01, 1e6), st.floats(0, 1e9), st.integers(0, 100))
def test_saturation_does_not_depend_on_the_units_of_the_clock(scale, shift, seed):
    counts = 20 + np.random.default_rng(seed).normal(0, 0.4, 200).cumsum()
    assert is_level(scale * CLOCK + shift, counts) == is_level(CLOCK, counts)


def test_a_sweep_is_summed_up_for_each_combination_of_keys(tmp_path):
    config = {"dimensions": 1, "generations": 8000, "snapshot_interval": 500, "seed": 1}
    config |= {"mutation_size": 0.05, "replicates": 3, "sweep": {"beta": [500, 45, 1]}}
    done = sweep(config, tmp_path, jobs=1)
    with warnings.catch_warnings(action="ignore"):
        table = measures.diversity_against(done, "beta")
    assert table["beta"].tolist() == [1, 45, 500] and (table["replicates"] == 3).all()
    assert table["species"].iloc[-1] == 0
    runs = [run for run in done.runs() if run.config["beta"] == 45]
    late = np.array([run.series.query("generation >= 6000")["species"] for run in runs])
    expected = [late.mean(), late.var(axis=1).mean() ** 0.5, late.mean(axis=1).std(ddof=1)]
    assert min(expected) > 0
    assert table.loc[1, ["species", "sd_time", "sd_replicates"]].tolist() == pytest.approx(expected)
    columns = ["run", "beta", "replicate", "generation", "species", "method"]
    assert list(measures.species_over_time(done)) == columns
    with pytest.raises(InputError, match="key = 'bta'.*Choose from: beta"):
        measures.diversity_against(done, "bta")


def test_ecological_runs_count_as_their_summary_does(repository):
    run = evodiv.simulate(repository / "runs/classic/monod.toml", seed=1)
    last = measures.species_over_time(run).iloc[-1]
    assert last["species"] == run.summary["species"] and "abundance above" in last["method"]
    assert measures.species_over_time(run, threshold=1e9)["species"].max() == 0
    with pytest.raises(InputError, match="needs a model whose traits evolve"):
        measures.nearest_neighbour_spacing(run)


def test_extinct_and_empty_runs_give_zero_or_no_rows(tmp_path):
    dead, empty = extinct(tmp_path / "dead"), unsaved(tmp_path / "empty")
    assert measures.saturated_diversity(dead)["species"].tolist() == [0]
    assert measures.species_over_time(dead, method="centroid")["species"].iloc[-1] == 0
    assert measures.species_over_time(empty).empty
    with pytest.raises(InputError, match="Nothing has been recorded"):
        measures.saturated_diversity(empty)
    for run in (dead, empty):
        assert measures.nearest_neighbour_spacing(run).empty
        assert measures.density_traces(run).empty
        assert measures.covariance_by_distance(run).empty
        assert measures.community_lyapunov(run).isna().all(axis=None)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_spacing_of_a_lattice_of_species_is_its_step(tmp_path, dimensions):
    centres = lattice(3, dimensions, 0.37)
    # Each species is two phenotypes, whose centre of mass is the lattice point.
    traits = np.vstack([centres + 0.01, centres - 0.03])
    run = stored(tmp_path, [(traits, np.repeat([3.0, 1.0], len(centres)))])
    table = measures.nearest_neighbour_spacing(run)
    np.testing.assert_allclose(table["spacing"], np.full(len(centres), 0.37))
    np.testing.assert_allclose(table.filter(like="x"), centres, atol=1e-12)
    assert (table["density"] == 4).all()
    assert measures.nearest_neighbour_spacing(run, distance=1)["spacing"].isna().tolist() == [True]


@pytest.mark.parametrize("window", [0, 1.5, float("nan"), "half"])
def test_a_bad_window_is_refused(tmp_path, window):
    with pytest.raises(InputError, match="window = "):
        measures.saturated_diversity(counted(tmp_path, [1]), window=window)
