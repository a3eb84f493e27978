"""How near a MacArthur community is to marginal stability, after Dalmedigos & Bunin (2020)."""

from typing import Any

import numpy as np
import pandas as pd

from evodiv.errors import InputError
from evodiv.inputs.arguments import positive
from evodiv.measures.abundances import last_rows, value_or_table
from evodiv.measures.sources import Run, Source, over_runs, peaks


def survivor_spectrum(source: Source, threshold: float | None = None) -> pd.DataFrame:
    """The eigenvalues of alpha = c c' + omega d among the species above `threshold` at the end.

    They are sorted by their `real` part, so the first is lambda_min. The default threshold is the
    run's `richness_threshold`.
    """

    def spectrum(run: Run) -> pd.DataFrame:
        params = _parameters(run, "The survivors' spectrum", "macarthur")
        level: Any = run.state().get("thresholds", params.richness_threshold)
        level = level if threshold is None else positive("threshold", threshold)
        alive = last_rows(run, "abundances", 0)[-1] > level
        preferences = params.community().preferences[alive]
        interactions = preferences @ preferences.T
        if params.weight:
            interactions += params.direct_effects()[np.ix_(alive, alive)].T
        values = np.sort_complex(np.linalg.eigvals(interactions))
        return pd.DataFrame({"real": values.real, "imaginary": values.imag})

    return over_runs(source, spectrum)


def fluctuation_directions(source: Source, *, window: float | None = None) -> pd.DataFrame:
    """How much the abundances vary along each eigenvector of c c', smallest `eigenvalue` first.

    A direction is `soft` if it changes no resource, so that its eigenvalue is zero, and otherwise
    stiff. `deviation` is the standard deviation over the last `window`, by default half the run.
    """

    def directions(run: Run) -> pd.DataFrame:
        models = ("macarthur", "macarthur-tanh", "macarthur-explicit")
        preferences = _parameters(run, "Finding soft directions", *models).community().preferences
        rows = last_rows(run, "abundances", run.now / 2 if window is None else window, least=2)
        had = peaks(run, "abundances") > 0
        preferences, rows = preferences[had], rows[:, had]
        stiff, singular, _ = np.linalg.svd(preferences, full_matrices=False)
        species, rank = len(preferences), np.linalg.matrix_rank(preferences)
        # Any basis of the soft directions would do. A random one singles out no species.
        others = np.random.default_rng(0).normal(size=(species, species - rank))
        vectors = np.linalg.qr(np.hstack([stiff[:, :rank], others]))[0]
        eigenvalues = np.pad(singular[:rank] ** 2, (0, species - rank))[::-1]
        deviations = (rows @ vectors).std(axis=0)[::-1]
        return pd.DataFrame(
            {"eigenvalue": eigenvalues, "soft": eigenvalues == 0, "deviation": deviations}
        )

    return over_runs(source, directions)


def nonlinearity(source: Source, *, window: float = 1000.0) -> Any:
    """rho, the mean share of the linear intake that saturation takes away; for a sweep, a table.

    It is 1 - tanh(x)/x averaged over species and resources, where x = w c R and R is averaged over
    the last `window` of time.
    """

    def rho(run: Run) -> float:
        params = _parameters(run, "The non-linearity", "macarthur-tanh")
        levels = last_rows(run, "resources", window).mean(axis=0)
        preferences = params.community().preferences[peaks(run, "abundances") > 0]
        x = params.saturation * preferences * levels
        return float(1 - np.divide(np.tanh(x), x, out=np.ones_like(x), where=x != 0).mean())

    return value_or_table(source, "rho", rho)


def _parameters(run: Run, what: str, *models: str) -> Any:
    if (model := run.config["model"]) not in models:
        raise InputError(f"{what} needs a run of {' or '.join(models)}, and this is of {model!r}.")
    return run.parameters
