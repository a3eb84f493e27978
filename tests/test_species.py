import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fclusterdata

from evodiv.errors import InputError
from evodiv.species import find_species

clouds = given(st.integers(1, 4), st.integers(2, 60), st.integers(0, 10**6))


def cloud(d, count, seed):
    rng = np.random.default_rng(seed)
    traits = rng.uniform(0, 0.08 * count ** (1 / d), (count, d))
    traits[-1] = traits[0]
    return traits, rng.uniform(0.01, 1, count)


def groups(labels):
    return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels))


@clouds
def test_linkage_is_single_linkage_clustering(d, count, seed):
    traits, densities = cloud(d, count, seed)
    expected = fclusterdata(traits, 0.1, "distance", method="single")
    assert groups(find_species(traits, densities).labels) == groups(expected)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_large_communities_are_linked_as_small_ones_are(d):
    traits, densities = cloud(d, 2500, 1)
    expected = fclusterdata(traits, 0.08, "distance", method="single")
    assert 10 < expected.max() < 2400
    assert groups(find_species(traits, densities, 0.08).labels) == groups(expected)


@pytest.mark.parametrize("method", ["linkage", "centroid"])
def test_crowds_with_billions_of_close_pairs_are_counted(method):
    crowds = np.random.default_rng(0).uniform(0, 0.05, (90_000, 2)) + np.arange(90_000)[:, None] % 3
    found = find_species(crowds, np.ones(len(crowds)), method=method)
    assert np.array_equal(found.labels, np.arange(90_000) % 3)


@clouds
def test_centroid_keeps_joining_the_closest_centres(d, count, seed):
    traits, densities = cloud(d, count, seed)
    clusters = [[s] for s in range(count)]
    while len(clusters) > 1:
        centres = np.array([np.average(traits[c], axis=0, weights=densities[c]) for c in clusters])
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2) + 9 * np.eye(len(clusters))
        a, b = sorted(np.unravel_index(gaps.argmin(), gaps.shape))
        if gaps[a, b] > 0.1:
            break
        clusters[a] += clusters.pop(b)
    found = find_species(traits, densities, method="centroid")
    assert groups(found.labels) == sorted(map(sorted, clusters))


@pytest.mark.parametrize("method", ["linkage", "centroid"])
def test_centres_densities_and_members(method):
    found = find_species([[0, 0], [1, 1], [0.04, 0]], [1, 5, 3], method=method)
    assert found.centres == pytest.approx(np.array([[0.03, 0], [1, 1]]))
    assert found.densities.tolist() == [4, 5]
    assert found.members(0).tolist() == [0, 2]
    assert find_species(np.empty((0, 2)), [], method=method).centres.shape == (0, 2)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="one density for each"):
        find_species([[0, 0]], [1, 2])
    with pytest.raises(InputError, match="'linkage' or 'centroid'"):
        find_species([[0, 0]], [1], method="ward")
