import numpy as np
import pandas as pd
import pytest

import evodiv
from evodiv.errors import InputError
from evodiv.measures.abundances import abundance_distribution, dynamical_regime, richness
from evodiv.measures.marginality import fluctuation_directions, nonlinearity, survivor_spectrum

pytestmark = pytest.mark.usefixtures("workers_in_process")


class Recorded:
    """A run with the given abundances at times 0, 1, 2..., served in two pieces."""

    clock, outcome, table_names = "time", None, ["abundances"]

    def __init__(self, rows, parameters=None, **config):
        self.rows, self.now, self.parameters = np.array(rows, float), len(rows) - 1, parameters
        self.config = {"model": "macarthur", "richness_threshold": 1e-3, **config}

    def iter_table(self, name):
        table = pd.DataFrame(self.rows).assign(time=range(len(self.rows)))
        return [table.iloc[:3].copy(), table.iloc[3:].copy()]


def test_only_the_last_window_decides_the_regime():
    run = Recorded([[1 + (t < 80) * (t % 2), 1e-9 * (1 + t % 2)] for t in range(101)])
    assert dynamical_regime(run) == "fixed point"
    assert dynamical_regime(run, window=50) == "persistent"
    assert dynamical_regime(run, change=1e-10) == "persistent"


def test_one_record_is_not_called_a_fixed_point():
    with pytest.raises(InputError, match="1 of the 2 records"):
        dynamical_regime(Recorded([[1], [2], [3]]))


def test_richness_states_its_threshold_and_counts_a_species_once():
    rows = [[1, 1e-5, 1, 0], [0, 0, 0, 1e-2]]
    assert richness(Recorded(rows)).to_dict("list") == {
        "time": [0, 1],
        "threshold": [1e-3, 1e-3],
        "species": [2, 1],
    }
    assert list(richness(Recorded(rows), 0)["species"]) == [3, 1]
    assert list(richness(Recorded(rows, patches=2))["species"]) == [1, 1]
    with pytest.raises(InputError, match="threshold = -1"):
        richness(Recorded(rows), -1)


def test_a_power_law_is_recovered():
    rows = 10 ** np.linspace(-6, 0, 6000, endpoint=False)[None] * 1.0001
    bins = abundance_distribution(Recorded(rows))
    assert list(bins.eval("density * (high - low)")) == pytest.approx([1 / 12] * 12)
    assert list(bins["above"]) == pytest.approx(np.arange(12, 0, -1) / 12)


def test_averaging_lifts_species_that_take_turns():
    run = Recorded([[4, 2e-8, 0], [2e-8, 4, 0]] * 4)
    assert abundance_distribution(run)["above"].iloc[-1] == pytest.approx(1 / 3)
    (only,) = abundance_distribution(run, averaged_over=2).to_dict("records")
    assert only["low"] < 2 < only["high"] and only["above"] == pytest.approx(2 / 3)
    with pytest.raises(InputError, match="averaged_over = 100"):
        abundance_distribution(run, averaged_over=100)


def test_the_spectrum_is_that_of_the_survivors():
    rotation = [[0, 0.1, 0], [-0.1, 0, 0], [0, 0, 0]]
    keys = {"preferences": [[1, 0], [0, 1], [0.1, 0.1]], "direct_interactions": rotation}
    spectrum = survivor_spectrum(evodiv.simulate(keys, model="macarthur", duration=500))
    assert spectrum.to_numpy() == pytest.approx(np.array([[1, -0.1], [1, 0.1]]))


def test_trading_places_on_one_resource_is_a_soft_direction():
    params = evodiv.simulate({"model": "macarthur"}, preferences=[[1], [1]], duration=1).parameters
    directions = fluctuation_directions(Recorded([[1, 3], [3, 1]] * 4, params))
    assert list(directions["soft"]) == [True, False]
    assert list(directions["eigenvalue"]) == pytest.approx([0, 2])
    assert list(directions["deviation"]) == pytest.approx([2**0.5, 0])


def test_the_nonlinearity_of_one_consumer():
    keys = {"preferences": [[1]], "saturation": 1, "maintenance": 0.5}
    run = evodiv.simulate(keys, model="macarthur-tanh", duration=2000)
    assert nonlinearity(run) == pytest.approx(1 - 0.5 / np.arctanh(0.5))
    with pytest.raises(InputError, match="needs a run of macarthur, and this is of"):
        survivor_spectrum(run)


def test_a_sweep_gives_a_table(tmp_path):
    from evodiv.sweeps import sweep

    keys = {"model": "macarthur", "preferences": [[0]], "duration": 500, "seed": 1}
    swept = sweep(keys | {"sweep": {"maintenance": [-1, 1]}}, tmp_path / "sweep", jobs=1)
    table = dynamical_regime(swept)
    assert dict(zip(table["maintenance"], table["regime"], strict=True)) == {
        -1: "unbounded",
        1: "fixed point",
    }
    assert set(richness(swept)["maintenance"]) == {-1, 1}
