import numpy as np
import pytest

from evodiv.evolution import reference


@pytest.fixture(scope="session")
def saved_community(repository):
    """The saved community with so many traits, as rows of traits and density."""
    folder = repository / "runs" / "data"
    return lambda d: np.loadtxt(folder / f"community_{d}d.csv", delimiter=",", skiprows=1)


@pytest.fixture(scope="session")
def living():
    """A world's traits and densities, in the order of its arrays."""

    def arrays(world):
        phenotypes, count = world.phenotypes, world.count
        return phenotypes.traits[:, :count].T.copy(), phenotypes.density[:count].copy()

    return arrays


@pytest.fixture(scope="session")
def load_error(living):
    """The worst error of a world's loads, as a share of max(1, load)."""

    def error(world):
        found, truth = world.loads(), reference.load(*living(world), world.params)
        return np.max(np.abs(found - truth) / np.maximum(1, truth))

    return error
