"""The example of docs/own-model.md, taken from the page itself."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import evodiv
from evodiv.continuous import Model, System
from evodiv.continuous.catalogue import MODELS
from evodiv.errors import InputError
from evodiv.measures.dynamics import attractor


@pytest.fixture(scope="module")
def grazing(repository):
    page = (repository / "docs" / "own-model.md").read_text(encoding="utf-8")
    example, scope = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {"__name__": "script"}
    assert len([line for line in example.splitlines() if line]) <= 22
    exec(example, scope)
    yield scope["Grazing"]
    del MODELS["grazing"]


def test_enrichment_turns_the_equilibrium_into_a_cycle(grazing):
    # The grazer breaks even at 1, and the Hopf point lies at a capacity of 3.
    poor = evodiv.simulate(grazing(capacity=2))
    assert poor.abundances.iloc[-1].to_dict() == pytest.approx({"alga": 1, "grazer": 1})
    assert attractor(evodiv.simulate(grazing(capacity=2.9, duration=3000))).kind == "equilibrium"
    assert attractor(evodiv.simulate(grazing(capacity=3.1, duration=3000))).kind == "cycle"


def test_it_is_stored_resumed_and_known_by_name(grazing, tmp_path):
    evodiv.simulate({"model": "grazing", "duration": 10.5}, tmp_path / "run")
    resumed = evodiv.resume(tmp_path / "run", duration=30)
    straight = evodiv.simulate(grazing(duration=30))
    pd.testing.assert_frame_equal(resumed.abundances, straight.abundances, check_exact=True)
    with pytest.raises(InputError, match="initial_abundances has 3 values; expected 2"):
        evodiv.simulate(grazing(initial_abundances=[1, 1, 1]))


def own(equations, *constants):
    class Own(Model):
        def system(self, rng):
            return System(equations, constants, [1.0])

    return Own(model="own", duration=1)


def running(equations, *constants):
    return evodiv.simulate(own(equations, *constants))


def test_constants_of_every_kind_reach_the_equations_intact():
    def equations(abundances, resources, growth, change, count, flag, small, cube, whole):
        growth[0] = -count * flag * small[1] * cube[1, 0, 2] * whole[0, 1]

    cube = np.arange(12.0).reshape(2, 2, 3) / 16
    strided = np.array([[0, 0], [1, 0]]).T
    run = running(equations, 3, True, np.array([9, 0.25], dtype=np.float32), cube, strided)
    assert run.abundances.N1.iloc[-1] == pytest.approx(np.exp(-3 * 0.25 * 0.5))


def test_mistakes_in_the_equations_are_caught_before_they_run_compiled():
    def overreaches(abundances, resources, growth, change):
        growth[1] = 0.0

    def uses_pandas(abundances, resources, growth, change):
        growth[0] = pd.Series(abundances).sum()

    def returns(abundances, resources, growth, change):
        return 1 - abundances

    with pytest.raises(IndexError):
        running(overreaches)
    with pytest.raises(InputError, match="Numba cannot compile uses_pandas"):
        running(uses_pandas)
    with pytest.raises(InputError, match="returns a value"):
        running(returns)


def test_carrying_on_with_edited_equations_warns():
    def before(abundances, resources, growth, change):
        growth[0] = 0.5

    def after(abundances, resources, growth, change):
        growth[0] = 0.6

    state = own(before).simulation().state()
    with warnings.catch_warnings(action="error"):
        own(before).simulation(state)
    with pytest.warns(UserWarning, match="not those that this run began with"):
        own(after).simulation(state)


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(InputError, match="'monod' is a built-in model"):

        class Impostor(Model):
            model: str = "monod"


def test_the_name_of_an_evolutionary_model_is_refused_when_it_runs():
    class Impostor(Model):
        model: str = "logistic"

    try:
        with pytest.raises(InputError, match="'logistic' is a built-in model"):
            evodiv.simulate(Impostor())
    finally:
        del MODELS["logistic"]
