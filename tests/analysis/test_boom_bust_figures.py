"""The boom-bust figure scripts and the science check."""

import numpy as np
import pandas as pd
import pytest

import evodiv
from analysis.checks import boom_bust as science
from analysis.figures import Scale, boom_bust_s1
from analysis.figures._boom_bust import Evolve, Grid, diversity, extent, scientific
from analysis.figures._command import find_scripts
from analysis.figures._tasks import tasks_of


def test_every_figure_of_the_paper_has_a_script_that_quick_makes_cheap():
    scripts = find_scripts(["boom-bust"])
    figures = [f"fig{n}" for n in range(1, 7)] + [f"s{n}" for n in range(1, 4)]
    assert {f"boom-bust-{figure}" for figure in figures} <= set(scripts)
    tasks = [task for script in scripts.values() for task in tasks_of(script.needs(Scale.QUICK))]
    assert max(task.parameters.length for task in tasks if isinstance(task, Evolve)) <= 1e6


def test_figures_and_the_check_share_the_default_run(tmp_path):
    path = science.CASES["fig2b"].task("auto", short=False).path(tmp_path)
    for script in find_scripts(["boom-bust-fig2", "boom-bust-fig3", "boom-bust-s3"]).values():
        assert path in [task.path(tmp_path) for task in tasks_of(script.needs(Scale.PAPER))]


def test_a_grid_is_measured_as_a_sweep(tmp_path):
    grid = Grid("fig3", growth_rate=2, beta=[1, 3], replicates=2, generations=10)
    for task in grid.inputs:
        task.carry_out(tmp_path)
    runs = grid.result(tmp_path)
    settings = [[run.config[key] for key in ("growth_rate", "beta", "seed")] for run in runs.runs()]
    assert settings == [[2, 1, 1], [2, 1, 2], [2, 3, 1], [2, 3, 2]]
    table = diversity(runs)[["beta", "species", "replicates"]]
    assert table.to_numpy().tolist() == [[1, 1, 2], [3, 1, 2]]
    assert extent(runs) == "10 generations, 2 replicates"


@pytest.mark.parametrize(
    ("value", "text"),
    [(300, "300"), (1e7, "$10^{7}$"), (1e-12, "$10^{-12}$"), (2.5e6, r"$2.5\times10^{6}$")],
)
def test_numbers_in_captions(value, text):
    assert scientific(value) == text


def test_a_small_difference_changes_as_the_linearised_map_says():
    """Eq. S6 is the limit of deep busts. Any bust has 1 - beta (1 - growth / lambda) x contrast."""
    table = boom_bust_s1.divergence(evodiv.simulate(Evolve("s1", generations=30).parameters))
    growth = table["N1"] / table["N1"].shift()
    expected = 1 - (boom_bust_s1.FACTOR_PER_BUST + 1) * (1 - growth / 1.2)
    np.testing.assert_allclose(table["factor"][1:], expected[1:], rtol=0.01)
    assert table["factor"].min() < -5


@pytest.mark.parametrize(("species", "status", "verdict"), [(1, 0, "ok"), (2, 1, "FAILED")])
def test_the_check_fails_when_a_value_is_wrong(tmp_path, monkeypatch, species, status, verdict):
    case = science.Case("fig2a", 10, [science.steady(species)], {"mutation_rate": 0})
    monkeypatch.setattr(science, "CASES", {"lone": case})
    assert science.main(["--short", "--summation", "exact", "--out", str(tmp_path)]) == status
    report = pd.read_csv(tmp_path / "check-boom-bust-exact.csv")
    assert report[["measured", "verdict"]].to_numpy().tolist() == [[1, verdict]]


def test_the_check_names_its_cases(capsys):
    assert science.main(["fig9"]) == 2
    assert "Choose from: fig2a" in capsys.readouterr().err
