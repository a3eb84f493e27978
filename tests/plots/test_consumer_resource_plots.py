import io

import pytest

import evodiv
from evodiv.errors import InputError
from evodiv.plots import consumer_resource as plots
from evodiv.plots import style
from evodiv.theory import cavity_solution

OWN = {"preferences": [[1, 0.2], [0.3, 1], [0.5, 0.5]], "supply": [3, 2], "maintenance": 1}


def drawn(plot, run):
    figure, ax = style.subplots()
    assert plot(run, ax) is ax
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax


@pytest.fixture(scope="module")
def run():
    return evodiv.simulate(OWN, model="macarthur", seed=1, duration=2000)


def test_richness_stands_beside_the_number_of_resources(run):
    counts, limit = drawn(plots.plot_richness, run).lines
    assert (counts.get_ydata()[0], counts.get_ydata()[-1], limit.get_ydata()[0]) == (3, 2, 2)
    assert counts.get_label() == "above 0.001"


def test_the_distribution_holds_the_whole_pool(run):
    (steps,) = drawn(plots.plot_abundance_distribution, run).patches
    assert steps.get_data().values.sum() / 2 == pytest.approx(1)


def test_the_spectrum_has_a_point_per_survivor(run):
    assert drawn(plots.plot_spectrum, run).lines[0].get_xdata().sum() == pytest.approx(1.04 + 1.09)


@pytest.mark.parametrize("plot", [plots.plot_spectrum, plots.plot_abundance_distribution])
def test_an_extinct_run_gets_a_message(plot):
    keys = OWN | {"maintenance": 9, "immigration": 0, "extinction_threshold": 1e-3}
    run = evodiv.simulate(keys, model="macarthur", seed=1)
    assert "No species" in drawn(plot, run).texts[0].get_text()


def test_an_ensemble_shows_its_theory_if_it_has_one(run):
    keys = {"model": "steady-states", "communities": 5, "seed": 1}
    random = evodiv.simulate(keys, species=20, resources=10)
    ax = drawn(plots.plot_ensemble, random)
    assert sum(bar.get_height() for bar in ax.patches) == 5
    assert ax.lines[0].get_xdata()[0] == cavity_solution(random.parameters).packing * 10
    assert len(drawn(plots.plot_ensemble, evodiv.simulate(keys | OWN)).lines) == 1
    with pytest.raises(InputError, match="steady-states"):
        plots.plot_ensemble(run)
