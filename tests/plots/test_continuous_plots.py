import numpy as np
import pytest

from evodiv.errors import InputError
from evodiv.plots import style
from evodiv.plots.continuous import plot_abundances, plot_resources
from evodiv.plots.tilman import plot_tilman
from tests.classic_runs import classic, simulate


@pytest.fixture
def ax():
    return style.subplots()[1]


def test_each_of_a_few_species_has_its_line_and_its_name(ax):
    run = classic("weak-link", duration=100)
    assert plot_abundances(run, ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["C1", "C2", "P"]
    assert np.array_equal(ax.lines[2].get_ydata(), run.abundances.P)


def test_thinning_a_long_run_keeps_its_extremes(ax):
    run = classic("three-species", snapshot_interval=0.005)
    drawn = plot_resources(run, ax).lines[0].get_ydata()
    assert len(drawn) < len(run.resources) / 5
    assert (drawn.min(), drawn.max()) == (run.resources.R1.min(), run.resources.R1.max())


def test_a_crowd_is_one_collection_on_a_log_scale(ax):
    plot_abundances(classic("habitats", duration=50), ax)
    assert (len(ax.collections[0].get_segments()), ax.get_yscale()) == (400, "log")
    ax.figure.canvas.draw()


def test_neither_a_blow_up_nor_a_remote_start_flattens_the_rest(ax):
    plot_abundances(simulate("lotka-volterra", interactions=[[-1]], snapshot_interval=0.5), ax)
    assert 1 < ax.get_ylim()[1] < 10
    remote = simulate("lotka-volterra", interactions=[[1]], initial_abundances=1000, duration=20)
    assert 1 < plot_abundances(remote, style.subplots()[1]).get_ylim()[1] < 2


def test_a_model_without_resources_says_so(ax):
    with pytest.raises(InputError, match="'niches' has no resources"):
        plot_resources(classic("niches", duration=5), ax)


def test_tilman_lines_are_ls_with_their_corners_at_the_break_even_levels(ax):
    plot_tilman(classic("two-resources"), ax)
    for lines, corner in zip(ax.collections, [(0.3, 0.1), (0.1, 0.3)], strict=True):
        points = lines.get_paths()[0].vertices
        assert np.abs(points - corner).min(axis=1).max() < 0.01
        assert points.min(axis=0) == pytest.approx(corner, abs=0.002)
    slopes = [np.divide(*np.subtract(arrow.xy, arrow.xyann)[::-1]) for arrow in ax.texts]
    assert slopes == pytest.approx([0.5, 2, 1])  # the two contents, and the way to the supply


def test_tilman_vectors_start_at_the_crossing_even_if_one_species_wins(ax):
    plot_tilman(classic("two-resources", supply=1, content=[[0.1, 0.2], [0.2, 0.1]]), ax)
    assert [tuple(arrow.xyann) for arrow in ax.texts] == [pytest.approx((0.3, 0.3))] * 2


def test_tilman_lines_are_straight_for_substitutable_resources(ax):
    keys = {"uptake_rate": [[1, 0.5]], "secreted_fraction": 0, "supply": [3, 3], "duration": 20}
    points = plot_tilman(simulate("goldford", **keys), ax).collections[0].get_paths()[0].vertices
    assert points @ [1, 0.5] == pytest.approx(1)


def test_a_tilman_diagram_needs_two_resources(ax):
    with pytest.raises(InputError, match="two resources, and this run has 3"):
        plot_tilman(classic("three-species", duration=1), ax)
