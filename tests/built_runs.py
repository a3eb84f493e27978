"""Runs built from given numbers, so that measures and pictures have known answers."""

import itertools

import numpy as np

import evodiv
from evodiv.config import resolve
from evodiv.storage.writer import write_finished_run

INTERVAL = 1000


def lattice(side, dimensions=2, spacing=0.4):
    """A centred grid of side ** dimensions points."""
    steps = (np.arange(side) - (side - 1) / 2) * spacing
    return np.array(list(itertools.product(steps, repeat=dimensions)))


def stored(folder, communities, counts=None, **keys):
    """A finished run with a snapshot for each (traits, densities), and no ancestry.

    The stored species counts are `counts`, or else the numbers of phenotypes.
    """
    communities = [(np.asarray(x, float), np.asarray(n, float)) for x, n in communities]
    counts = [len(n) for _, n in communities] if counts is None else counts
    shape = {"dimensions": communities[0][0].shape[1], "snapshot_interval": INTERVAL}
    length = {"generations": (len(communities) - 1) * INTERVAL, "seed": 1, "ancestry": False}

    def batches():
        for index, ((traits, densities), count) in enumerate(zip(communities, counts, strict=True)):
            clock = np.full(len(densities), index * INTERVAL)
            rows = {"generation": clock, "id": np.arange(len(clock)), "density": densities}
            rows |= {f"x{axis + 1}": x.copy() for axis, x in enumerate(traits.T)}
            totals = {"phenotypes": len(clock), "species": count, "total_density": densities.sum()}
            series = {"generation": clock[:1]} | {k: np.array([v]) for k, v in totals.items()}
            yield {"snapshots": rows, "series": series}

    write_finished_run(folder, resolve(shape | length | keys), batches(), "built for a test")
    return evodiv.load(folder)


def counted(folder, counts):
    """A run with the given number of species at each snapshot."""
    return stored(folder, [([[0.0]], [1.0])] * len(counts), [int(count) for count in counts])


def spreading(folder, dimensions, snapshots=6):
    """A run in which a seeded cloud of phenotypes grows outward."""
    random = np.random.default_rng(dimensions)
    traits, densities = random.uniform(-1, 1, (30, dimensions)), random.uniform(0.1, 1, 30)
    return stored(folder, [(traits * k / snapshots, densities) for k in range(1, snapshots + 1)])


def unsaved(folder):
    """A run that was stopped before its first save."""
    from evodiv.storage.writer import new_folder

    with new_folder(folder, resolve({"seed": 1}), None):
        pass
    return evodiv.load(folder)


def extinct(folder):
    """One population whose first bust is its last."""
    keys = {"beta": 500, "mutation_rate": 0, "snapshot_interval": 1, "generations": 500}
    run = evodiv.simulate(keys, folder, seed=1, extinction_threshold=1e-3)
    assert run.outcome == "extinct"
    return run
