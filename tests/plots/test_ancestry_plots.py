"""What the tree, lineage and lifetime plots draw."""

import numpy as np
import pytest
from hypothesis import given, settings
from matplotlib.colors import to_hex

from evodiv.plots import style
from evodiv.plots.ancestry import plot_lifetimes, plot_lineages_through_time, plot_species_tree
from tests.built_histories import BuiltRun, built_tree, small_trees

TREE = built_tree([(-1, 0, None), (0, 10, 60), (0, 20, 40), (1, 50, None)], stop=100)


@pytest.fixture
def ax():
    return style.subplots()[1]


@settings(max_examples=10)
@given(small_trees)
def test_branches_add_up_to_the_time_lived_and_never_cross(tree):
    (branches,) = plot_species_tree(tree, style.subplots()[1]).collections
    (fork, _, tip), (middle, height, _) = np.array(branches.get_segments()).T
    assert (tip - fork).sum() == pytest.approx((tree.species["end"] - tree.species["origin"]).sum())
    low, high = np.minimum(middle, height)[:, None], np.maximum(middle, height)[:, None]
    crossing = (fork < fork[:, None]) & (fork[:, None] < tip) & (low < height) & (height < high)
    assert not crossing.any()


def test_the_tree_has_the_colours_of_its_lineages_and_marks_the_extinct(ax):
    assert plot_species_tree(TREE, ax) is ax
    assert {to_hex(c).upper() for c in ax.collections[0].get_colors()} == set(style.PALETTE[:4])
    (marks,) = ax.lines
    assert (marks.get_label(), list(marks.get_xdata())) == ("extinct", [60, 40])


def test_lineages_through_time_shows_both_counts(ax):
    species, lineages = plot_lineages_through_time(TREE, ax).lines
    assert list(species.get_ydata()) == [1, 2, 3, 2, 3, 2, 2]
    assert list(lineages.get_ydata()) == [1, 2, 2, 2, 2, 2, 2]


def test_lifetimes_fall_from_one(ax):
    (curve,) = plot_lifetimes(TREE, ax).lines
    assert np.allclose(curve.get_xydata(), [(0, 1), (20, 2 / 3), (50, 1 / 3)])


def test_nothing_to_draw_is_said_in_words(ax):
    dead = built_tree([(-1, 0, 5)], stop=5)
    assert "No new species" in plot_lifetimes(dead, ax).texts[-1].get_text()
    assert "No species survived" in plot_species_tree(dead.survivors(), ax).texts[-1].get_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("extinct", [False, True])
def test_a_run_of_one_snapshot_has_a_tree_and_a_count(extinct):
    run = BuiltRun([{0: 0.0, 1: 1.0}], extinct=extinct)
    _, (left, right) = style.subplots(1, 2)
    assert len(plot_species_tree(run, left).collections[0].get_segments()) == 2
    counts = plot_lineages_through_time(run, right).lines[0].get_ydata()
    assert list(counts) == ([2, 0] if extinct else [2])
