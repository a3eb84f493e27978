"""The models in continuous time as a careful user would write them for SciPy.

The state is ln N of the species present, and then the resources. Each function returns the rates
and their analytic Jacobian.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from evodiv.model import Floats

Function = Callable[[float, Floats], Floats]
Equations = tuple[Function, Function]


def equations(system: Any, present: Any) -> Equations:
    """For a built `System`, and a mask of its species."""
    name = system.equations.__name__
    eta = np.broadcast_to(system.immigration, system.logarithms)
    eta = np.append(eta[: present.size][present], eta[present.size :])
    rates, jacobian = _MODELS[name](present, *system.constants)
    if not eta.any():
        return rates, jacobian

    def with_immigration(t: float, y: Floats) -> Floats:
        return rates(t, y) + eta * np.exp(-y)

    def its_jacobian(t: float, y: Floats) -> Floats:
        matrix = jacobian(t, y)
        matrix.flat[:: len(y) + 1] -= eta * np.exp(-y)
        return matrix

    return with_immigration, its_jacobian


def _lotka_volterra(present: Any, r: Floats, a: Floats) -> Equations:
    r, a = r[present], a[np.ix_(present, present)]
    return (lambda _, x: r - a @ np.exp(x)), (lambda _, x: a * -np.exp(x))


def _patches(r: Floats, blocks: Floats, dispersal: Floats) -> Equations:
    """`blocks` has each patch's A, and `dispersal` the rates between patches."""
    (patches, pool, _), leaving = blocks.shape, dispersal.sum(axis=1)[:, None]
    own = np.arange(pool)

    def rates(_: float, x: Floats) -> Floats:
        n = np.exp(x).reshape(patches, pool)
        return (r - (blocks @ n[:, :, None])[:, :, 0] + dispersal @ n / n - leaving).ravel()

    def jacobian(_: float, x: Floats) -> Floats:
        n = np.exp(x).reshape(patches, pool)
        matrix = block_diag(*(blocks * -n[:, None, :]))
        flows = dispersal[:, :, None] * n / n[:, None, :]
        matrix.reshape(patches, pool, patches, pool)[:, own, :, own] += flows.transpose(2, 0, 1)
        matrix.flat[:: len(x) + 1] -= flows.sum(axis=1).ravel()
        return matrix

    return rates, jacobian


def _competition(present: Any, r: Floats, effects: Floats, _: Any, rate: float) -> Equations:
    if len(effects) == 1:
        return _lotka_volterra(present, r, effects[0].T)
    kept = present[: len(r)]
    blocks = np.array([patch.T[np.ix_(kept, kept)] for patch in effects])
    return _patches(r[kept], blocks, rate * (1 - np.eye(len(effects))))


def _habitats(present: Any, a: Floats, dispersal: Floats) -> Equations:
    return _patches(np.ones(len(a)), np.array([a] * len(dispersal)), dispersal)


def _fast(present: Any, c: Floats, _: Any, __: Any, k: Floats, m: Floats, w: float) -> Equations:
    c, m = c[present], m[present]

    def rates(_: float, x: Floats) -> Floats:
        levels = k - np.exp(x) @ c
        return (np.tanh(c * (w * levels)).sum(axis=1) / w if w else c @ levels) - m

    def jacobian(_: float, x: Floats) -> Floats:
        n = np.exp(x)
        slopes = c * (1 - np.tanh(c * (w * (k - n @ c))) ** 2) if w else c
        return slopes @ (c.T * -n)

    return rates, jacobian


def _living(present: Any, c: Floats, _: Any, effects: Floats, __: Any, *rest: Any) -> Equations:
    m, kappa, inflow, renewal, crowding = rest
    assert not kappa
    c, m, count = c[present], m[present], present.sum()
    d = effects.T[np.ix_(present, present)] if len(effects) else None

    def rates(_: float, x: Floats) -> Floats:
        n, r = np.split(np.exp(x), [count])
        growth = c @ r - m if d is None else c @ r - m - d @ n
        return np.concatenate([growth, inflow / r + renewal - crowding * r - n @ c])

    def jacobian(_: float, x: Floats) -> Floats:
        n, r = np.split(np.exp(x), [count])
        among = np.zeros((count, count)) if d is None else d * -n
        return np.block([[among, c * r], [c.T * -n, np.diag(-inflow / r - crowding * r)]])

    return rates, jacobian


def _essential(present: Any, flow: float, supply: Floats, m: Floats, *traits: Floats) -> Equations:
    rate, half, content = (trait[..., present] for trait in traits)
    m, count = m[present], present.sum()
    everyone, outflow = np.arange(count), flow * np.eye(len(supply))

    def rates(_: float, y: Floats) -> Floats:
        r = y[count:]
        births = rate * (r[:, None] / (half + np.abs(r)[:, None])).min(axis=0)
        change = flow * (supply - r) - content @ (births * np.exp(y[:count]))
        return np.concatenate([births - m, change])

    def jacobian(_: float, y: Floats) -> Floats:
        n, r = np.exp(y[:count]), y[count:]
        saturations = r[:, None] / (half + np.abs(r)[:, None])
        j, matrix = saturations.argmin(axis=0), np.zeros((len(y), len(y)))
        needs = half[j, everyone]
        matrix[everyone, count + j] = rate * needs / (needs + np.abs(r[j])) ** 2
        matrix[count:, :count] = content * -(rate * saturations[j, everyone] * n)
        matrix[count:, count:] = -outflow - (content * n) @ matrix[:count, count:]
        return matrix

    return rates, jacobian


def _monod(present: Any, flow: float, supply: Floats, m: Floats, *traits: Floats) -> Equations:
    uptake, half, growth_yield = (trait[present] for trait in traits)
    m = m[present]

    def rates(_: float, y: Floats) -> Floats:
        eaten = uptake * y[-1] / (half + abs(y[-1]))
        slope = np.empty(len(y))
        slope[:-1] = growth_yield * eaten - m
        slope[-1] = flow * (supply[0] - y[-1]) - eaten @ np.exp(y[:-1])
        return slope

    def jacobian(_: float, y: Floats) -> Floats:
        n, crowded, matrix = np.exp(y[:-1]), half + abs(y[-1]), np.zeros((len(y), len(y)))
        slopes = uptake * half / crowded**2
        matrix[:-1, -1], matrix[-1, :-1] = growth_yield * slopes, -uptake * y[-1] / crowded * n
        matrix[-1, -1] = -flow - slopes @ n
        return matrix

    return rates, jacobian


def _goldford(present: Any, flow: float, supply: Floats, m: Floats, *traits: Floats) -> Equations:
    uptake, (secretion,), (kept,) = traits[0][present], traits[1], traits[2]
    m, count, gains = m[present], present.sum(), uptake * kept
    net, outflow = secretion - np.eye(len(supply)), flow * np.eye(len(supply))

    def rates(_: float, y: Floats) -> Floats:
        r = y[count:]
        change = flow * (supply - r) + net @ (r * (np.exp(y[:count]) @ uptake))
        return np.concatenate([gains @ r - m, change])

    def jacobian(_: float, y: Floats) -> Floats:
        n, r, matrix = np.exp(y[:count]), y[count:], np.zeros((len(y), len(y)))
        matrix[:count, count:], matrix[count:, :count] = gains, (net * r) @ (uptake.T * n)
        matrix[count:, count:] = net * (n @ uptake) - outflow
        return matrix

    return rates, jacobian


_MODELS: dict[str, Callable[..., Equations]] = {
    "interactions": _lotka_volterra,
    "competition": _competition,
    "habitats": _habitats,
    "fast_resources": _fast,
    "explicit_resources": _living,
    "essential_resources": _essential,
    "monod": _monod,
    "goldford": _goldford,
}
