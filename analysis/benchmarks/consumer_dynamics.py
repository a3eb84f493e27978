"""The MacArthur models beside SciPy's Radau, as Dalmedigos & Bunin run it, and at 8000 species.

    python -m analysis.benchmarks.consumer_dynamics [reduced] [tanh] [large]

Times are CPU seconds on one thread. Ours are whole calls of `evodiv.simulate`.
"""

import argparse
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

import evodiv
from evodiv.config import resolve
from evodiv.model import Floats

Function = Callable[[float, Floats], Floats]

CASES: dict[str, dict[str, Any]] = {
    "reduced": {"model": "macarthur", "duration": 1e4, "seed": 1},
    "tanh": {"model": "macarthur-tanh", "duration": 1e3, "seed": 1},
}
LARGE: dict[str, dict[str, Any]] = {
    "reduced": {"species": 8000, "resources": 600, "duration": 1e3},
    "tanh": {"species": 8000, "resources": 600, "saturation": 400, "duration": 1e3},
}


def reduced_equations(params: Any) -> tuple[Function, Function]:
    """dN/dt and its dense Jacobian."""
    c, supply, maintenance, _ = params.community()
    alpha, alone = c @ c.T + params.direct_effects().T, c @ supply - maintenance

    def rates(_: float, n: Floats) -> Floats:
        return n * (alone - alpha @ n) + params.immigration

    def jacobian(_: float, n: Floats) -> Floats:
        matrix = -n[:, None] * alpha
        matrix.flat[:: len(n) + 1] += alone - alpha @ n
        return matrix

    return rates, jacobian


def tanh_equations(params: Any) -> tuple[Function, Function]:
    """dN/dt and its dense Jacobian."""
    c, supply, maintenance, _ = params.community()
    w = params.saturation

    def rates(_: float, n: Floats) -> Floats:
        intake = np.tanh(c * (w * (supply - n @ c))).sum(axis=1) / w
        return n * (intake - maintenance) + params.immigration

    def jacobian(_: float, n: Floats) -> Floats:
        intakes = np.tanh(c * (w * (supply - n @ c)))
        matrix = (-n[:, None] * c * (1 - intakes**2)) @ c.T
        matrix.flat[:: len(n) + 1] += intakes.sum(axis=1) / w - maintenance
        return matrix

    return rates, jacobian


def timed(work: Callable[[], Floats]) -> tuple[float, Floats]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def compare(name: str) -> None:
    """Errors are the largest relative distance of N from a run at tolerance 1e-9, up to a time."""
    params: Any = resolve(CASES[name])
    reference = evodiv.simulate(params, tolerance=1e-9).abundances
    times, truth = reference.index.to_numpy(), reference.to_numpy()
    rates, jacobian = (reduced_equations if name == "reduced" else tanh_equations)(params)

    def radau() -> Floats:
        options = {"jac": jacobian, "atol": params.immigration / 10, "t_eval": times}
        return solve_ivp(rates, (0, params.duration), truth[0], "Radau", **options).y.T

    def ours(tolerance: float) -> tuple[float, Floats]:
        return timed(lambda: evodiv.simulate(params, tolerance=tolerance).abundances.to_numpy())

    # Ours runs before and after the long baseline, so that both meet the same machine.
    trials = {tolerance: [ours(tolerance)] for tolerance in (1e-3, 1e-4, 1e-5)}
    results = {"Radau, rtol 1e-3": (baseline := timed(radau))}
    for tolerance, done in trials.items():
        done += [ours(tolerance), ours(tolerance)]
        seconds = statistics.median(seconds for seconds, _ in done)
        results[f"evodiv, tolerance {tolerance:.0e}"] = seconds, done[0][1]
    horizons = [horizon for horizon in (300, 1000, 10_000) if horizon <= params.duration]
    print(f"\n{name}, to t = {params.duration:g}; errors up to t = {horizons}")
    for label, (seconds, rows) in results.items():
        errors = np.linalg.norm(rows - truth, axis=1) / np.linalg.norm(truth, axis=1)
        worst = "  ".join(f"{errors[times <= horizon].max():.1e}" for horizon in horizons)
        print(f"{label:24}{seconds:8.2f} s{baseline[0] / seconds:7.1f} x  {worst}", flush=True)


def large(name: str) -> str:
    """Runs in a process of its own, whose peak memory is then this run's."""
    evodiv.simulate(CASES[name], species=20, resources=5, duration=1000)
    with threadpool_limits(1):
        seconds, _ = timed(lambda: evodiv.simulate(CASES[name] | LARGE[name]).abundances)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{name}, {LARGE[name]}: {seconds:.0f} s, {peak:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="reduced|tanh|large")
    parts = parser.parse_args().parts or [*CASES, "large"]
    if unknown := set(parts) - {*CASES, "large"}:
        parser.error(f"unknown part {unknown.pop()!r}")
    with threadpool_limits(1):
        for name in CASES:
            if name in parts:
                compare(name)
    for name in LARGE if "large" in parts else ():
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(large, name).result(), flush=True)


if __name__ == "__main__":
    main()
