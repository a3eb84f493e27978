"""What theory predicts for a random consumer-resource model, given the config that would run it."""

import functools
from typing import Any

import numpy as np

from evodiv.config import Config, resolve
from evodiv.continuous.models.consumer_resource.parameters import MacArthur
from evodiv.continuous.models.consumer_resource.pools import PackingPool, Pool
from evodiv.errors import InputError, RunError
from evodiv.theory import macarthur, packing
from evodiv.theory.moments import CavitySolution

_SCANNED_SIGMA_C = np.geomspace(0.05, 100, 20)


def cavity_solution(config: Config = None, **overrides: Any) -> CavitySolution:
    """The steady state of "macarthur", "consumer-resource" or "steady-states" in a very large pool.

    The config is given as to `evodiv.simulate`. Where `lambda_min` is negative the steady state is
    unstable and the numbers only extrapolate. Raises RunError where there is no solution.

    >>> round(cavity_solution(model="macarthur", sigma_c=0.5).packing, 3)
    0.723
    """
    params = _random_pool(config, overrides, MacArthur, PackingPool)
    if isinstance(params, PackingPool):
        return packing.solve(_packing_pool(params))
    if (solution := macarthur.solve(_macarthur_pool(params))) is None:
        raise RunError(
            f"The cavity equations have no solution at sigma_c = {params.sigma_c:g}, where the "
            f"predicted regime is {_regime(params)!r}. See phase_boundaries for where they have."
        )
    return solution


def predicted_regime(config: Config = None, **overrides: Any) -> str:
    """The phase of "macarthur": "fixed point", "persistent" or "unbounded".

    With symmetric interactions nothing can fluctuate for ever. All that lies beyond the unique
    fixed point is then "multiple equilibria": this theory cannot tell where growth is unbounded.
    """
    return _regime(_random_pool(config, overrides, MacArthur))


def phase_boundaries(config: Config = None, **overrides: Any) -> dict[str, float]:
    """The sigma_c, between 0.05 and 100, at which "macarthur" enters each further regime.

    >>> {name: round(at, 2) for name, at in phase_boundaries(model="macarthur").items()}
    {'persistent': 1.35, 'unbounded': 4.37}
    """
    params = _random_pool(config, overrides, MacArthur)

    @functools.cache
    def regime(sigma_c: float) -> str:
        return _regime(params.model_copy(update={"sigma_c": sigma_c}))

    boundaries: dict[str, float] = {}
    for low, end in zip(_SCANNED_SIGMA_C, _SCANNED_SIGMA_C[1:], strict=False):
        while regime(low) != regime(end):
            before, high = regime(low), end
            while high - low > 1e-6 * high:
                middle = (low + high) / 2
                low, high = (middle, high) if regime(middle) == before else (low, middle)
            boundaries.setdefault(regime(high), float(high))
            low = high
    return boundaries


def packing_class(config: Config = None, **overrides: Any) -> str:
    """How far species can fill the niches of "consumer-resource" or "steady-states".

    "isostatic": S*/M can approach 1, as on self-renewing resources. "hypostatic": it stays below
    1/2, as on external ones. "non-generic": a hard trade-off lets it exceed 1. On external ones
    a soft trade-off is isostatic if it is tight enough to lift the cavity solution past 1/2.
    """
    params = _random_pool(config, overrides, PackingPool)
    if _is_hard(params):
        return "non-generic"
    if params.dynamics == "self-renewing":
        return "isostatic"
    lifted = params.tradeoff == "soft" and cavity_solution(params).packing > 0.5
    return "isostatic" if lifted else "hypostatic"


def _regime(params: MacArthur) -> str:
    solution = macarthur.solve(_macarthur_pool(params))
    if solution is not None and (solution.lambda_min or 0.0) >= 0:
        return "fixed point"
    if params.symmetry == 1:
        return "multiple equilibria"
    return "unbounded" if solution is None else "persistent"


def _is_hard(params: PackingPool) -> bool:
    return params.tradeoff != "none" and (params.tradeoff == "hard" or not params.sigma_maintenance)


def _random_pool(config: Config, overrides: dict[str, Any], *kinds: type[Pool]) -> Any:
    params: Any = resolve(config, overrides)
    if not isinstance(params, kinds):
        names = {MacArthur: '"macarthur"', PackingPool: '"consumer-resource" or "steady-states"'}
        known = " or ".join(name for kind, name in names.items() if kind in kinds)
        raise InputError(f"model = {params.model!r} has no such theory. Give model = {known}.")
    for key in ("preferences", "direct_interactions"):
        if getattr(params, key, None) is not None:
            raise InputError(f"The theory is about random matrices. Leave {key} out.")
    return params


def _shared_moments(params: Pool, mu_c: float, sigma_c: float) -> dict[str, Any]:
    if not sigma_c:
        raise InputError("sigma_c = 0: the theory needs preferences that vary. Give more than 0.")
    return {
        "ratio": params.size[1] / params.size[0],
        "mu_c": mu_c,
        "sigma_c": sigma_c,
        **_mean_and_deviation(params, "supply"),
        **_mean_and_deviation(params, "maintenance"),
    }


def _mean_and_deviation(params: Pool, key: str) -> dict[str, float]:
    values = params.array(key)
    if np.ptp(values):
        raise InputError(f"The theory needs one value of {key}. Give its spread as sigma_{key}.")
    return {key: float(values[0]), f"sigma_{key}": getattr(params, f"sigma_{key}")}


def _macarthur_pool(params: MacArthur) -> macarthur.Pool:
    return macarthur.Pool(
        **_shared_moments(params, params.mu_c or 0.0, params.sigma_c or 0.0),
        direct_mean=params.weight * params.mu_d,
        direct_spread=params.weight * params.sigma_d,
        symmetry=params.symmetry,
    )


def _packing_pool(params: PackingPool) -> packing.Pool:
    if _is_hard(params):
        raise InputError(
            "Under a hard trade-off the abundances are not unique, so there is no cavity solution. "
            'Give tradeoff = "soft" with a small sigma_maintenance.'
        )
    return packing.Pool(
        **_shared_moments(params, *params.preference_moments()),
        **_mean_and_deviation(params, "dilution_rate"),
        external=params.dynamics == "external",
        tradeoff=params.tradeoff != "none",
    )
