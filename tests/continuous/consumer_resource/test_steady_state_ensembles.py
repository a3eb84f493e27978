import numpy as np
import pandas as pd
import pytest

import evodiv
from analysis.checks.consumer_steady_states import compare
from analysis.published import published
from evodiv.config import resolve
from evodiv.continuous import steady_state
from evodiv.errors import RunError

SMALL = {"model": "steady-states", "species": 30, "resources": 10, "seed": 4}


@pytest.mark.parametrize("row", [3, 10, 15, 44])
def test_the_authors_results(row):
    table = compare(published().iloc[row])
    assert len(table) >= 5
    assert table["used"].max() < 1


def test_the_comparison_can_fail():
    row = published().iloc[3].copy()
    row[["S", "M"]] = 20
    assert compare(row)["used"].max() > 1


def test_the_tables_and_the_summary_describe_the_same_communities():
    run = evodiv.simulate(SMALL, communities=12, dynamics="self-renewing")
    assert list(run.series["community"]) == list(range(1, 13))
    assert list(run.series["survivors"]) == list((run.abundances > 0).sum(axis=1))
    assert run.summary["survivors_sd"] == pytest.approx(run.series["survivors"].std())
    assert run.summary["mean_resource"] == pytest.approx(run.resources.to_numpy().mean())
    assert run.summary["resource_fraction"] == pytest.approx((run.resources > 0).mean(axis=None))
    c, supply, maintenance, _ = run.parameters.community(7)
    alone = steady_state(c, supply, maintenance, "self-renewing")
    assert list(run.abundances.loc[7]) == list(alone.abundances)


def test_an_extended_ensemble_equals_one_solved_at_once(tmp_path):
    evodiv.simulate(SMALL, tmp_path / "run", communities=3)
    extended = evodiv.resume(tmp_path / "run", communities=8)
    whole = evodiv.simulate(SMALL, communities=8)
    assert extended.summary == whole.summary
    for name in ("series", "abundances", "resources"):
        pd.testing.assert_frame_equal(extended.table(name), whole.table(name), check_exact=True)


def test_a_community_without_a_steady_state_is_named():
    with pytest.raises(RunError, match="Community 1: There is no steady state"):
        evodiv.simulate({"model": "steady-states", "preferences": [[1]], "maintenance": -1})


def test_the_ground_model_at_800_species():
    states = []
    for seed in range(40):
        community = resolve({"model": "macarthur", "seed": seed}).community()
        states.append(steady_state(*community[:3], "reduced").abundances)
    assert np.count_nonzero(states) / 40 / 60 == pytest.approx(0.953, abs=0.025)
    assert np.mean(states) == pytest.approx(0.0416, abs=0.0012)
