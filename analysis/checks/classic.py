"""The ensembles of the classic models against reference values, in about five minutes.

    python -m analysis.checks.classic [NAME...]

The references were computed independently of evodiv, with RK4 and LSODA. Their tolerances allow for
chance at these ensemble sizes.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from analysis import classic_ensembles as ensembles


class Comparison(NamedTuple):
    quantity: str
    found: float
    reference: float
    tolerance: float | None
    """None for a value that is only shown."""

    @property
    def fails(self) -> bool:
        return self.tolerance is not None and not abs(self.found - self.reference) <= self.tolerance


def holds(claim: str, truth: bool) -> Comparison:
    return Comparison(claim, float(truth), 1, 0)


def supersaturation() -> Iterator[Comparison]:
    kept = (ensembles.twelve_species(30).species == 12).mean()
    yield Comparison("share of 30 runs that keep 12 species", kept, 0.98, 0.28)
    for name, duration, species in ("six-species", 60_000, 6), ("nine-species", 100_000, 9):
        late = ensembles.classic(name, duration=duration).abundances.iloc[-1000:]
        yield Comparison(f"{name} at t = {duration}", (late.max() > 1e-3).sum(), species, 0)
    yield Comparison("mean of the ninth by then", late.N9.mean(), 4.3, None)


def invaders() -> Iterator[Comparison]:
    for resources, after_invasions, in_the_end in (3, 9.4, 3), (5, 8.2, 4):
        runs = ensembles.random_invaders(resources, 40)
        early, late = (runs[runs.time == time] for time in (4000, runs.time.max()))
        label = f"{resources} resources"
        yield Comparison(
            f"{label}: species at t = 4000", early.species.mean(), after_invasions, 1.2
        )
        yield Comparison(f"{label}: usual count in the end", late.species.mode()[0], in_the_end, 0)
        yield Comparison(
            f"{label}: cycles or chaos", late.attractor.isin(["cycle", "chaos"]).sum(), 0, 0
        )


def goldford() -> Iterator[Comparison]:
    runs = ensembles.goldford(0.5, 40)
    yield Comparison("species", runs.species.mean(), 5.7, 1.1)
    yield Comparison("biomass of the first family", runs.first_family.mean(), 0.84, 0.07)
    # Near ties among 100 species can outlast t = 10,000, so wait for them to be settled.
    keys = {"secreted_fraction": 0, "duration": 1e8, "snapshot_interval": 1e8}
    alone = [
        ensembles.classic("goldford", seed=seed, **keys).summary["species"] for seed in range(12)
    ]
    yield Comparison("most species without secretion", max(alone), 1, 0)


def plankton() -> Iterator[Comparison]:
    references = pd.DataFrame(
        {
            "stable": [0.00, 0.25, 0.36, 0.04, 0.01, 0.06, 0.08, 0.29],
            "chaotic": [0.04, 0.09, 0.07, 0.37, 0.34, 0.11, 0.09, 0.05],
            "prey": [11.9, 7.9, 7.1, 8.5, 10.6, 10.5, 9.7, 7.6],
        },
        index=[-0.8, -0.6, -0.3, -0.1, 0.0, 0.1, 0.3, 0.6],
    )
    runs = pd.concat(ensembles.plankton(epsilon, 150, 50) for epsilon in references.index)
    means = runs.groupby("epsilon").mean()
    for key, tolerance in ("stable", 0.15), ("prey", 1.0), ("chaotic", None):
        for epsilon, reference in references[key].items():
            yield Comparison(f"{key}, epsilon {epsilon}", means[key][epsilon], reference, tolerance)
    yield Comparison("epsilon at which chaos peaks", means.chaotic.idxmax(), 0, 0.1)


def habitats() -> Iterator[Comparison]:
    for control, means in (0.9, [3.2, 4.1, 5.3, 7.6]), (0.99, [4.7, 7.6, 11.6, 14.4]):
        for species, mean in zip([5, 10, 20, 40], means, strict=True):
            found = ensembles.habitats(control, species, 20).survivors.mean()
            yield Comparison(f"survivors of {species}, C = {control}", found, mean, 2.5)
    mixed = ensembles.habitats(0.95, 20, 20, dispersal=0.1).survivors.mean()
    yield Comparison("survivors with strong dispersal", mixed, 1.1, 2.5)


def jacobians() -> Iterator[Comparison]:
    complexities = [0.8, 0.9, 1.0, 1.1, 1.2, 1.4]
    references = {
        (10, 0.5): [0.98, 0.94, 0.89, 0.81, 0.72, 0.53],
        (50, 0.2): [1.00, 0.94, 0.79, 0.47, 0.21, 0.01],
        (100, 0.25): [1.00, 0.98, 0.75, 0.21, 0.01, 0.00],
    }
    for (species, connectance), shares in references.items():
        found = ensembles.jacobians(species, connectance, complexities, 1000).stable
        for complexity, ours, share in zip(complexities, found, shares, strict=True):
            yield Comparison(f"stable share of {species} at {complexity}", ours, share, 0.06)


def assembly() -> Iterator[Comparison]:
    webs = ensembles.food_webs(100)
    early, late = webs[webs.invasion <= 5], webs[webs.invasion > 35]
    for name, part, values in ("early", early, (7.8, 2.4, 39)), ("late", late, (11.0, 9.6, 320)):
        yield Comparison(f"{name} richness", part.species.mean(), values[0], 1.3)
        yield Comparison(f"{name} candidates per invasion", part.candidates.mean(), values[1], None)
        yield Comparison(f"{name} median return time", part.return_time.median(), values[2], None)
    yield Comparison("late share unstable", (late.eigenvalue > 0).mean(), 0.06, None)
    yield holds("invasion gets harder", early.candidates.mean() < late.candidates.mean())
    yield holds("return gets slower", early.return_time.median() < late.return_time.median())


CHECKS = {
    check.__name__: check
    for check in (supersaturation, invaders, goldford, plankton, habitats, jacobians, assembly)
}


def main(names: list[str]) -> int:
    if strangers := set(names) - set(CHECKS):
        print(f"No check is called {min(strangers)}. Choose from: {', '.join(CHECKS)}.")
        return 2
    failures = 0
    for name in names or CHECKS:
        print(name)
        for row in CHECKS[name]():
            verdict = "" if row.tolerance is None else f" +- {row.tolerance:g}"
            verdict += "  DISAGREES" * bool(row.fails)
            print(
                f"  {row.quantity:44}{row.found:8.3g}   reference {row.reference:g}{verdict}",
                flush=True,
            )
            failures += row.fails
    print(f"{failures} disagreements")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
