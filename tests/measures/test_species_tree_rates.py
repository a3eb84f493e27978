"""Rates, lifetimes and lineage counts of trees with known answers."""

import numpy as np
import pytest
from hypothesis import given

from evodiv.errors import InputError
from tests.built_histories import birth_death_tree, built_tree, small_trees

# Species 1 dies, but lives on in its daughter 3. Species 2 leaves nothing.
TREE = built_tree([(-1, 0, None), (0, 10, 60), (0, 20, 40), (1, 50, None)], stop=100)


@pytest.mark.parametrize(
    ("window", "born", "lost", "lived"),
    [((), 3, 2, 220), ((10, 40), 1, 1, 80), ((60, 1e9), 0, 0, 80), ((-5, 10), 1, 0, 10)],
)
def test_rates_are_events_over_time_lived(window, born, lost, lived):
    assert TREE.turnover(*window) == (born, lost, 0, born / lived, lost / lived)


@pytest.mark.parametrize("window", [(50, 50), (60, 20), (100, None), (np.nan, None)])
def test_an_empty_window_is_refused(window):
    with pytest.raises(InputError, match="from generation 0 to 100"):
        TREE.turnover(*window)


def test_the_rates_and_lifetimes_of_a_birth_death_process_are_recovered():
    tree = birth_death_tree(seed=1, founders=1000, birth=1.0, death=0.5, stop=2)
    turnover = tree.turnover()
    assert turnover.origination_rate == pytest.approx(1.0, rel=3 / turnover.originations**0.5)
    assert turnover.extinction_rate == pytest.approx(0.5, rel=3 / turnover.extinctions**0.5)
    # Most are still alive, so the lifetimes of the dead alone would fall far faster than this.
    curve = tree.lifetimes().query("lifetime < 1.5")
    assert np.allclose(curve["surviving"], np.exp(-0.5 * curve["lifetime"]), atol=0.04)
    assert curve["surviving"].between(curve["low"], curve["high"]).all()


def test_lifetimes_count_the_living_as_unfinished_and_leave_out_founders():
    curve = TREE.lifetimes()
    assert curve["lifetime"].tolist() == [20, 50]
    assert np.allclose(curve["surviving"], [2 / 3, 1 / 3])
    assert built_tree([(-1, 0, 5)], stop=5).lifetimes().empty


def test_lineages_through_time():
    assert TREE.through_time().to_dict("list") == {
        "generation": [0, 10, 20, 40, 50, 60, 100],
        "species": [1, 2, 3, 2, 3, 2, 2],
        "lineages": [1, 2, 2, 2, 2, 2, 2],
    }


@given(small_trees)
def test_lineage_counts_equal_the_ancestors_of_the_living_traced_one_by_one(tree):
    parent, origin = tree.species["parent"].tolist(), tree.species["origin"].tolist()
    living = np.flatnonzero(tree.species["fate"] == "alive")

    def ancestor(species, generation):
        return species if origin[species] <= generation else ancestor(parent[species], generation)

    for generation, _, lineages in tree.through_time().itertuples(False):
        assert lineages == len({ancestor(species, generation) for species in living})


def test_every_founder_is_a_lineage_however_few_are_asked_for():
    tree = built_tree([(-1, 0, None), (-1, 0, None), (-1, 0, 3), (1, 2, None)], stop=9)
    assert tree.lineages(2).tolist() == [0, 1, 2, 1]
    assert tree.lineages(4).tolist() == [0, 1, 2, 3]
    with pytest.raises(InputError, match="count = 0"):
        tree.lineages(0)
