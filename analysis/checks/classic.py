"""The ensembles of the classic models against reference values, in about five minutes.

    python -m analysis.checks.classic [NAME...]

The references were computed independently of evodiv, with RK4 and LSODA. Their tolerances allow for
chance at these ensemble sizes.
"""

import math
import sys

import pandas as pd

import evodiv
from analysis import classic_ensembles as ensembles
from analysis.checks.comparisons import Finding, Findings, report
from analysis.needs import Simulate, afresh


def near(quantity: str, found: float, reference: float, tolerance: float | None) -> Finding:
    """Without a tolerance, the value is only shown."""
    reach = math.inf if tolerance is None else tolerance
    return f"{quantity} (reference {reference:g})", found, reference - reach, reference + reach


def holds(claim: str, truth: bool) -> Finding:
    return near(claim, float(truth), 1, 0)


def supersaturation() -> Findings:
    (nudged,) = afresh(ensembles.twelve_species(30))
    kept = sum((run.abundances.loc[9000:].max() > 1e-3).all() for run in nudged.runs()) / 30
    yield near("share of 30 runs that keep 12 species", kept, 0.98, 0.28)
    for name, duration, species in ("six-species", 60_000, 6), ("nine-species", 100_000, 9):
        late = afresh(Simulate(f"classic/{name}.toml", duration=duration))[0].abundances.iloc[
            -1000:
        ]
        yield near(f"{name} at t = {duration}", (late.max() > 1e-3).sum(), species, 0)
    yield near("mean of the ninth by then", late.N9.mean(), 4.3, None)


def invaders() -> Findings:
    for resources, after_invasions, in_the_end in (3, 9.4, 3), (5, 8.2, 4):
        (runs,) = afresh(ensembles.random_invaders(resources, 40))
        early, late = (runs[runs.time == time] for time in (4000, runs.time.max()))
        label = f"{resources} resources"
        yield near(f"{label}: species at t = 4000", early.species.mean(), after_invasions, 1.2)
        yield near(f"{label}: usual count in the end", late.species.mode()[0], in_the_end, 0)
        # Cycles are rare, but not impossible. The reference saw none in 80 runs, which bounds their
        # share by 3.7% at 95% confidence. At that share, 94% of ensembles have three at most.
        moving = late[late.attractor.isin(["cycle", "chaos"])]
        yield f"{label}: runs of 40 that cycle or are chaotic", len(moving), 0, 3
        for seed in moving.seed:
            yield holds(f"{label}: seed {seed} still does at 1e-10", _moves(resources, seed))


def _moves(resources: int, seed: int) -> bool:
    """Whether a fluctuation outlasts a far stricter integration, and so is not the solver's."""
    keys = {"resources": resources, "snapshot_interval": 200, "tolerance": 1e-6}
    (invaded,) = afresh(Simulate("classic/random-invaders.toml", seed=seed, **keys))
    strict = evodiv.simulate(invaded.starting_config(), duration=200_000, tolerance=1e-10)
    return evodiv.measures.attractor(strict, 2000).kind in ("cycle", "chaos")


def goldford() -> Findings:
    (runs,) = afresh(ensembles.goldford(0.5, 40))
    yield near("species", runs.species.mean(), 5.7, 1.1)
    yield near("biomass of the first family", runs.first_family.mean(), 0.84, 0.07)
    # Near ties among 100 species can outlast t = 10,000, so wait for them to be settled.
    keys = {"secreted_fraction": 0, "duration": 1e8, "snapshot_interval": 1e8}
    alone = afresh(ensembles.classic("goldford", 12, **keys))[0].summary["species"]
    yield near("most species without secretion", max(alone), 1, 0)


def plankton() -> Findings:
    references = pd.DataFrame(
        {
            "stable": [0.00, 0.25, 0.36, 0.04, 0.01, 0.06, 0.08, 0.29],
            "chaotic": [0.04, 0.09, 0.07, 0.37, 0.34, 0.11, 0.09, 0.05],
            "prey": [11.9, 7.9, 7.1, 8.5, 10.6, 10.5, 9.7, 7.6],
        },
        index=[-0.8, -0.6, -0.3, -0.1, 0.0, 0.1, 0.3, 0.6],
    )
    runs = pd.concat(afresh(*(ensembles.plankton(e, 150, 50) for e in references.index)))
    means = runs.groupby("epsilon").mean()
    for key, tolerance in ("stable", 0.15), ("prey", 1.0), ("chaotic", None):
        for epsilon, reference in references[key].items():
            yield near(f"{key}, epsilon {epsilon}", means[key][epsilon], reference, tolerance)
    yield near("epsilon at which chaos peaks", means.chaotic.idxmax(), 0, 0.1)


def habitats() -> Findings:
    for control, means in (0.9, [3.2, 4.1, 5.3, 7.6]), (0.99, [4.7, 7.6, 11.6, 14.4]):
        for species, mean in zip([5, 10, 20, 40], means, strict=True):
            found = afresh(ensembles.habitats(control, species, 20))[0].survivors.mean()
            yield near(f"survivors of {species}, C = {control}", found, mean, 2.5)
    mixed = afresh(ensembles.habitats(0.95, 20, 20, dispersal=0.1))[0].survivors.mean()
    yield near("survivors with strong dispersal", mixed, 1.1, 2.5)


def jacobians() -> Findings:
    complexities = [0.8, 0.9, 1.0, 1.1, 1.2, 1.4]
    references = {
        (10, 0.5): [0.98, 0.94, 0.89, 0.81, 0.72, 0.53],
        (50, 0.2): [1.00, 0.94, 0.79, 0.47, 0.21, 0.01],
        (100, 0.25): [1.00, 0.98, 0.75, 0.21, 0.01, 0.00],
    }
    for (species, connectance), shares in references.items():
        found = ensembles.jacobians(species, connectance, complexities, 1000).stable
        for complexity, ours, share in zip(complexities, found, shares, strict=True):
            yield near(f"stable share of {species} at {complexity}", ours, share, 0.06)


def assembly() -> Findings:
    webs = ensembles.food_webs(100)
    early, late = webs[webs.invasion <= 5], webs[webs.invasion > 35]
    for name, part, values in ("early", early, (7.8, 2.4, 39)), ("late", late, (11.0, 9.6, 320)):
        yield near(f"{name} richness", part.species.mean(), values[0], 1.3)
        yield near(f"{name} candidates per invasion", part.candidates.mean(), values[1], None)
        yield near(f"{name} median return time", part.return_time.median(), values[2], None)
    yield near("late share unstable", (late.eigenvalue > 0).mean(), 0.06, None)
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
    return report(*(CHECKS[name] for name in names or CHECKS))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
