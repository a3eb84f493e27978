"""Ensembles of full-sized MacArthur communities against the regimes of Dalmedigos & Bunin (2020).

    python -m analysis.checks.consumer_regimes

The bounds come from the cavity theory, the paper's claims and an independent implementation.
"""

import sys
from typing import Any

import numpy as np

from analysis.checks.comparisons import Findings, report
from analysis.needs import Grid, afresh
from evodiv import Run
from evodiv.measures import dynamical_regime, nonlinearity, richness, survivor_spectrum

TO_REST: dict[str, Any] = {"duration": 1e6, "snapshot_interval": 5e4}


def runs(count: int, model: str = "macarthur", **keys: Any) -> list[Run]:
    return list(afresh(Grid({"model": model, **keys}, replicates=count))[0].runs())


def share(group: list[Run], regime: str) -> float:
    return sum(dynamical_regime(run) == regime for run in group) / len(group)


def late_richness(run: Run, threshold: float) -> float:
    return richness(run, threshold).query(f"time >= {run.now / 2}")["species"].mean()


def direct_interactions() -> Findings:
    calm = runs(40, sigma_c=0.5, richness_threshold=1e-6, **TO_REST)
    yield "sigma_c = 0.5, 40 pools: share at rest", share(calm, "fixed point"), 1, 1
    yield "  S*/M", sum(run.abundances.iloc[-1].gt(1e-6).sum() for run in calm) / 2400, 0.7, 0.78
    yield "  <N>", sum(run.abundances.iloc[-1].mean() for run in calm) / 40, 0.0785, 0.0805
    smallest = sum(survivor_spectrum(run)["real"].min() for run in calm) / 40
    yield "  lambda_min", smallest, 6.5e-4 / 2, 6.5e-4 * 2
    moving = runs(12, duration=3e4, snapshot_interval=100)
    yield "sigma_c = 4, 12 pools: share persistent", share(moving, "persistent"), 7 / 12, 1
    yield "  share unbounded", share(moving, "unbounded"), 0, 0
    yield "sigma_c = 6, 8 pools: share unbounded", share(runs(8, sigma_c=6), "unbounded"), 1, 1


def isolation() -> Findings:
    group = runs(4, immigration=0, extinction_threshold=1e-20, **TO_REST)
    yield "isolated, 4 pools: share at rest", share(group, "fixed point"), 1, 1
    left = [run.abundances.iloc[-1].gt(0).sum() for run in group]
    yield "  fewest species left", min(left), 45, 65
    yield "  most species left", max(left), 45, 65


def saturating_intake() -> Findings:
    calm = runs(2, "macarthur-tanh", sigma_c=1, **TO_REST)
    yield "tanh, sigma_c = 1, 2 pools: share at rest", share(calm, "fixed point"), 1, 1
    yield "  most species above 1e-3", max(late_richness(run, 1e-3) for run in calm), 1, 60
    yield "  highest rho", max(map(nonlinearity, calm)), 0, 0.02
    moving = runs(4, "macarthur-tanh", tolerance=1e-4)
    fewest = min(late_richness(run, 1e-6) for run in moving)
    yield "tanh, sigma_c = 15, 4 pools: fewest species above 1e-6", fewest, 60, 800
    yield "  lowest rho", min(map(nonlinearity, moving)), 0.06, 1


def explicit_resources() -> Findings:
    (calm,) = runs(1, "macarthur-explicit", sigma_c=0.5, **TO_REST)
    spare = calm.resources.iloc[-1].gt(1e-5).sum() - calm.abundances.iloc[-1].gt(1e-4).sum()
    yield "explicit, sigma_c = 0.5: M* - S*", spare, 1, 120
    for sigma_c, kappa, regime in [
        (3, 0, "persistent"),
        (6, 0, "unbounded"),
        (6, 0.01, "persistent"),
    ]:
        group = runs(1, "macarthur-explicit", sigma_c=sigma_c, self_limitation=kappa, duration=2000)
        yield f"  sigma_c = {sigma_c}, kappa = {kappa}: {regime}", share(group, regime), 1, 1


def symmetric_interactions() -> Findings:
    starts = np.random.default_rng(0).random((3, 800))
    for sigma_c, least, most in [(0.5, 0, 0), (3, 1, 4)]:
        groups = [
            runs(4, symmetry=1, sigma_c=sigma_c, initial_abundances=start, **TO_REST)
            for start in starts
        ]
        ends = np.array([[run.abundances.iloc[-1] for run in group] for group in groups])
        several = (np.ptp(ends, axis=0).max(axis=1) > 0.01).sum()
        yield f"symmetric, sigma_c = {sigma_c}: pools of 4 with several ends", several, least, most


if __name__ == "__main__":
    checks = (direct_interactions, isolation, saturating_intake, explicit_resources)
    sys.exit(report(*checks, symmetric_interactions))
