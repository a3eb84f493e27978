"""A sweep over two keys as a heat map, and runs and sweeps as a notebook shows them."""

import numpy as np
import pytest

import evodiv
from evodiv import plots
from evodiv.errors import InputError
from evodiv.plots import style
from evodiv.plots.kinds import kinds_for
from evodiv.plots.overview import overview
from evodiv.sweeps import sweep

pytestmark = pytest.mark.usefixtures("workers_in_process")

RATES, DURATIONS = [2, 0.5, 1], [1, 3]
LOGISTIC = {"model": "lotka-volterra", "interactions": [[1]], "initial_abundances": 0.1}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    lists = {"growth_rate": RATES, "duration": DURATIONS, "immigration": [0]}
    return sweep(LOGISTIC, tmp_path_factory.mktemp("maps") / "<b>", sweep=lists, jobs=1)


def test_each_cell_is_the_result_at_its_two_values(grid):
    ax = plots.plot_heat_map(grid, style.subplots()[1], column="total_abundance")
    r, t = np.array(sorted(RATES)), np.array(DURATIONS)[:, None]
    expected = r / (1 + (10 * r - 1) * np.exp(-r * t))
    np.testing.assert_allclose(ax.images[0].get_array(), expected, rtol=1e-5)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.5", "1", "2"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Growth rate", "Duration")
    turned = plots.plot_heat_map(grid, style.subplots()[1], key="duration")
    assert turned.images[0].get_array().shape == (3, 2)


def test_only_a_sweep_that_varies_two_keys_has_one(grid, tmp_path):
    assert any(ax.images for ax in overview(grid).axes)
    line = sweep(LOGISTIC, tmp_path, sweep={"growth_rate": [1, 2]}, duration=1, slurm=True)
    with pytest.raises(InputError, match="exactly two keys, and this has 1"):
        plots.plot_heat_map(line)
    assert "heatmap" not in kinds_for(next(grid.runs()))


def test_a_notebook_shows_results_and_names_stay_text(grid):
    page = grid._repr_html_()
    assert "6 runs, 6 finished" in page and "<td>0.5</td>" in page
    assert "&lt;b&gt;" in page and "<b>" not in page + next(grid.runs())._repr_html_()
    run = evodiv.simulate(initial=[[0, 2, 1], [1, 2, 3]], generations=0)
    assert "0.75, 2</td>" in run._repr_html_() and "snapshots" in run._repr_html_()
