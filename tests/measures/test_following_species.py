"""Species keep their identity through snapshots whose history is known."""

import gc
import math
import weakref

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from evodiv.errors import InputError
from evodiv.measures.ancestry import PERSISTENCE, lineage_labels, species_tree, species_turnover
from tests.built_histories import BuiltRun, seeds, wandering_frames

TOGETHER = {0: 0.0, 1: 0.01, 2: 0.05}
APART = {0: 0.0, 1: 0.01, 2: 0.3}
WITHOUT = {0: 0.0, 1: 0.01}


def lives(frames, persistence, **options):
    tree = species_tree(BuiltRun(frames, **options), persistence=persistence)
    return list(tree.species[["parent", "origin", "end", "fate"]].itertuples(False, None))


def test_a_species_buds_and_dies():
    frames = [TOGETHER, TOGETHER, APART, APART, APART, WITHOUT, WITHOUT]
    assert lives(frames, 0) == [(-1, 0, 600, "alive"), (0, 200, 500, "extinct")]


def test_identity_follows_descent_and_not_position_or_id():
    swapped = {7: (1.0, 0), 8: (0.0, 1)}
    tree = species_tree(BuiltRun([{0: 0.0, 1: 1.0}, swapped, {7: 1.0}]), persistence=0)
    assert tree.species[["x1", "fate"]].to_numpy().tolist() == [[1.0, "alive"], [0.0, "extinct"]]


def test_a_cluster_can_split_in_three_at_once():
    frames = [{0: 0.0}, {0: 0.0, 1: (0.01, 0), 2: (-0.5, 0), 3: (0.5, 0)}]
    assert lives(frames, 0) == [(-1, 0, 100, "alive"), *[(0, 100, 100, "alive")] * 2]


def test_clusters_that_keep_touching_are_two_species_throughout():
    frames = [TOGETHER, *[APART, TOGETHER] * 5, APART]
    assert len(lives(frames, 0)) == 7
    assert lives(frames, 200) == [(-1, 0, 1100, "alive"), (0, 100, 1100, "alive")]


@pytest.mark.parametrize(("persistence", "species"), [(0, 2), (300, 2), (301, 1)])
@pytest.mark.parametrize("after", [TOGETHER, WITHOUT])
def test_a_split_counts_only_if_it_lasts(persistence, species, after):
    assert len(lives([TOGETHER, *[APART] * 3, *[after] * 6], persistence)) == species


def test_a_joining_counts_only_if_it_lasts():
    frames = [APART, *[TOGETHER] * 3, APART]
    assert lives(frames, 301) == [(-1, 0, 400, "alive")] * 2
    assert lives(frames, 300) == [
        (-1, 0, 400, "alive"),
        (-1, 0, 100, "merged"),
        (0, 400, 400, "alive"),
    ]


def test_a_daughter_that_soon_replaces_its_parent_is_the_parent_moving():
    run = BuiltRun([TOGETHER, APART, {2: 0.3}, {2: 0.4}, {2: 0.5}])
    assert len(species_tree(run, persistence=0)) == 2
    assert species_tree(run, persistence=200).species.to_dict("records") == [
        {"parent": -1, "origin": 0, "end": 400, "fate": "alive", "x1": 0.5}
    ]


def test_snapshots_further_apart_miss_brief_species_unless_these_are_left_out_anyway():
    with_a_brief_third = {**APART, 3: (-0.3, 0)}
    frames = [TOGETHER] * 2 + [APART, with_a_brief_third, APART, APART] + [WITHOUT] * 3
    assert len(lives(frames, 0)) == 3
    assert len(lives(frames[::2], 0, interval=200)) == 2
    assert lives(frames, 200) == lives(frames[::2], 200, interval=200)


def test_an_extinct_run_ends_every_species():
    assert lives([TOGETHER, APART, APART], 0, extinct=True) == [
        (-1, 0, 300, "extinct"),
        (0, 100, 300, "extinct"),
    ]


def test_turnover_of_a_run_is_one_row():
    run = BuiltRun([TOGETHER, APART, APART, TOGETHER, TOGETHER])
    (row,) = species_turnover(run, persistence=0).itertuples(False, None)
    assert row == (1, 1, 1, 1 / 600, 1 / 600)


def clusters_in(frame):
    traits = np.sort([value[0] if isinstance(value, tuple) else value for value in frame.values()])
    return 1 + int((np.diff(traits) > 0.1).sum())


@settings(max_examples=10)
@given(seeds)
def test_without_persistence_the_tree_has_the_species_count_of_every_snapshot(seed):
    run = BuiltRun(wandering_frames(seed, 10))
    counts = species_tree(run, persistence=0).through_time().set_index("generation")["species"]
    assert counts.reindex(run.moments).ffill().tolist() == [clusters_in(f) for f in run.frames]


@settings(max_examples=10)
@given(seeds, strategies.integers(0, 800))
def test_any_history_gives_a_sound_tree(seed, persistence):
    run = BuiltRun(wandering_frames(seed))
    species = species_tree(run, persistence=persistence).species
    budded = species[species["parent"] >= 0]
    parents = species.loc[budded["parent"]].set_axis(budded.index)
    ended = budded[budded["fate"] != "alive"]
    assert (species["parent"] < 0).sum() == clusters_in(run.frames[0])
    assert (species["fate"] == "alive").sum() == clusters_in(run.frames[-1])
    assert (budded["parent"] < budded.index).all()
    assert budded["origin"].between(parents["origin"], parents["end"]).all()
    assert (ended["end"] - ended["origin"] >= persistence).all()


def test_lineages_are_the_clades_that_last_longest():
    first = {0: 0.0, 1: 0.01, 2: 0.02}
    frames = [
        first,
        {**first, 3: (-1.0, 0)},
        {**first, 4: (1.0, 0)},
        {**first, 4: 1.0, 6: (1.01, 4)},
    ]
    frames += [{**first, 4: 1.0, 6: 1.01, 5: (2.0, 4)}, {**first, 4: 1.0, 6: 1.01, 5: 2.0}]
    labelled = list(lineage_labels(BuiltRun(frames, interval=PERSISTENCE), count=2))
    assert [s["id"][s["lineage"] == 1].tolist() for s in labelled] == [
        *([], [], [4], [4, 6], [4, 6, 5], [4, 6, 5])
    ]
    assert set(labelled[-1]["lineage"]) == {0, 1}


def test_labels_keep_up_with_a_run_that_grows_meanwhile():
    run = BuiltRun([{0: 0.0, 1: 1.0}])
    labelled = lineage_labels(run)
    run.__init__([*run.frames, {0: 0.0, 1: 1.0, 2: (2.0, 1)}])
    assert list(labelled)[-1]["lineage"].tolist() == [0, 1, 1]


def test_earlier_snapshots_are_let_go():
    class Watched(BuiltRun):
        def iter_snapshots(self, table="snapshots"):
            for snapshot in super().iter_snapshots(table):
                given_out.append(weakref.ref(snapshot))
                yield snapshot

    given_out = []
    labelled = lineage_labels(Watched([APART] * 30))
    for _ in range(25):
        next(labelled)
    gc.collect()
    assert len(given_out) == 2 * (30 + 25)
    assert sum(snapshot() is not None for snapshot in given_out) <= 4


@pytest.mark.parametrize("persistence", [-1, math.nan, math.inf, "long"])
def test_a_senseless_persistence_is_refused(persistence):
    with pytest.raises(InputError, match=f"persistence = {persistence!r}: .* 0 or more"):
        species_tree(BuiltRun([APART]), persistence=persistence)


def test_an_unknown_ancestor_is_reported():
    with pytest.raises(InputError, match="generation 100 it names phenotype 77"):
        species_tree(BuiltRun([APART, {0: (0.0, 77)}]))


def test_a_run_without_snapshots_is_reported():
    with pytest.raises(InputError, match="not saved a snapshot yet"):
        species_tree(BuiltRun([]))
