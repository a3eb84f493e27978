"""Full-sized communities of Dalmedigos & Bunin. analysis/checks/ has the larger ensembles."""

import numpy as np
import pytest

import evodiv
from evodiv.measures.abundances import dynamical_regime, richness
from evodiv.measures.marginality import fluctuation_directions, nonlinearity, survivor_spectrum

COARSE = {"seed": 1, "tolerance": 1e-3}
TO_REST = COARSE | {"duration": 1e6, "snapshot_interval": 5e4}


def test_weak_variation_rests_where_the_cavity_solution_says():
    run = evodiv.simulate(TO_REST, model="macarthur", sigma_c=0.5)
    assert dynamical_regime(run) == "fixed point"
    # Three standard deviations between communities.
    assert run.summary["species"] / 60 == pytest.approx(0.74, abs=0.15)
    assert run.summary["total_abundance"] / 800 == pytest.approx(0.0795, abs=0.0021)
    assert 0 < survivor_spectrum(run)["real"].min() < 2e-3


def test_strong_variation_fluctuates_along_the_soft_directions():
    run = evodiv.simulate(COARSE, model="macarthur", duration=4000)
    assert dynamical_regime(run) == "persistent"
    assert richness(run, 1e-6)["species"].iloc[-1] > 60
    deviations = fluctuation_directions(run).groupby("soft")["deviation"].median()
    assert deviations[True] > 5 * deviations[False]


def test_still_stronger_variation_ends_early_as_unbounded():
    run = evodiv.simulate(COARSE, model="macarthur", sigma_c=6)
    assert dynamical_regime(run) == "unbounded" and run.now < 2000


def test_an_isolated_community_rests_and_could_be_invaded():
    run = evodiv.simulate(TO_REST, model="macarthur", immigration=0, extinction_threshold=1e-20)
    n, params = run.abundances.iloc[-1].to_numpy(), run.parameters
    c, supply, maintenance, _ = params.community()
    growth = c @ (supply - n @ c) - maintenance - n @ params.direct_effects()
    assert dynamical_regime(run) == "fixed point"
    assert 45 <= np.count_nonzero(n) <= 65
    assert growth[n == 0].max() > 1e-3


def test_nearly_linear_intake_obeys_competitive_exclusion():
    run = evodiv.simulate(TO_REST, model="macarthur-tanh", sigma_c=1)
    assert dynamical_regime(run) == "fixed point"
    assert run.summary["species"] <= 60 and nonlinearity(run) < 0.02


def test_saturating_intake_exceeds_it():
    run = evodiv.simulate(COARSE, model="macarthur-tanh", duration=3000)
    assert dynamical_regime(run) == "persistent"
    assert richness(run, 1e-6)["species"].iloc[-100:].mean() > 60 and nonlinearity(run) > 0.06
