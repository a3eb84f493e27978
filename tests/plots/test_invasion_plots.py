"""What the landscape and invasibility plots draw."""

import numpy as np
import pandas as pd
import pytest

import evodiv
from evodiv.plots import style
from evodiv.plots.invasion import plot_fitness_landscape, plot_invasibility

SMALL = {"generations": 5, "resolution": 9, "limits": (-1, 1)}


@pytest.fixture
def ax():
    return style.subplots()[1]


def lone_resident(*traits):
    rows = [[*traits, np.exp(-np.sum(np.power(traits, 4)) / 4)]]
    return evodiv.simulate({"initial": rows, "beta": 1, "generations": 0, "seed": 1})


def test_one_trait_gives_a_curve_that_is_zero_at_the_resident(ax):
    assert plot_fitness_landscape(lone_resident(0.25), ax, **SMALL) is ax
    _, curve, residents = ax.lines
    assert np.interp(0.25, *curve.get_data()) == pytest.approx(0, abs=1e-12)
    assert np.allclose(residents.get_xydata(), [[0.25, 0]])


def test_two_traits_give_a_map_with_the_first_across(ax):
    plot_fitness_landscape(lone_resident(0.25, -0.5), ax, **SMALL)
    assert np.argwhere(np.abs(ax.collections[0].get_array()) < 1e-12).tolist() == [[2, 5]]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == (
        "Trait $x_{1}$",
        "Trait $x_{2}$",
        "",
    )


def test_the_scale_says_where_it_stops_being_linear(ax):
    plot_fitness_landscape(lone_resident(0.25), ax, **SMALL)
    power = round(np.log10(ax.yaxis.get_transform().linthresh))
    assert f"per generation\nLinear within $±10^{{{power}}}$, then log" in ax.get_ylabel()


def test_more_traits_give_a_slice_that_says_where_it_lies(ax):
    plot_fitness_landscape(lone_resident(0.25, -0.5, 0.1), ax, axes=("x3", "x1"), **SMALL)
    assert (ax.get_xlabel(), ax.get_title()) == ("Trait $x_{3}$", "Slice at $x_{2}$ = -0.50")
    assert ax.lines[0].get_xydata().tolist() == [[0.1, 0.25]]


def test_each_outcome_of_invasion_has_its_own_shade(ax):
    mutants, residents = (pd.Index([0, 1], name=f"{who} x1") for who in ("mutant", "resident"))
    plot_invasibility(pd.DataFrame([[1e-6, 1e-16], [-1e-6, np.nan]], mutants, residents), ax)
    names = np.array([text.get_text() for text in ax.get_legend().get_texts()])
    assert names[ax.collections[0].get_array()].tolist() == [
        ["mutant invades", "neutral"],
        ["mutant fails", "resident dies alone"],
    ]


def test_invasibility_of_a_run_has_residents_across(ax):
    plot_invasibility(lone_resident(0.0), ax, generations=200, resolution=11)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Resident $x_{1}$", "Mutant $x_{1}$")
    # Every other mutant invades a resident at the origin, which is why that branches.
    assert ax.collections[0].get_array()[:, 5].tolist() == [0] * 5 + [1] + [0] * 5
