"""Twelve species on five resources to t = 10000, beside SciPy's LSODA with NumPy equations.

    python -m analysis.benchmarks.twelve_species

The run is chaotic, so accuracy is judged over stretches of 100 days that set out from points all
along it, against DOP853 at a tolerance of 1e-13. LSODA gets the tightest tolerance at which it
is no more accurate than we are, and is called through odeint, which has the least overhead.
"""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

import evodiv
from evodiv.config import resolve
from evodiv.model import Floats

CONFIG = Path(__file__).parents[2] / "runs" / "classic" / "twelve-species.toml"
PARAMS: Any = resolve(CONFIG)
STRETCH, STARTS, REPEATS = 100.0, (500, 1500, 2500, 3500, 4500, 6000, 7000, 8000, 9000), 3
TOLERANCES = 10.0 ** -np.arange(7, 12.1, 0.25)

Solver = Callable[[Callable[[float, Floats], Floats], Floats, Floats], Floats]


def follow(solver: Solver, abundances: Floats, resources: Floats, times: Floats) -> Floats:
    """Abundances and then resources at `times`, integrating ln N of the species present."""
    present = abundances > 0
    needs, content = (PARAMS.array(key)[:, present] for key in ("half_saturation", "content"))
    supply, flow, count = PARAMS.medium(), PARAMS.flow, present.sum()

    def slope(_: float, state: Floats) -> Floats:
        levels = state[count:]
        births = (levels[:, None] / (needs + levels[:, None])).min(axis=0)
        change = flow * (supply - levels) - content @ (births * np.exp(state[:count]))
        return np.concatenate([births - flow, change])

    states = solver(slope, np.concatenate([np.log(abundances[present]), resources]), times)
    rows = np.zeros((len(times), abundances.size))
    rows[:, present] = np.exp(states[:, :count])
    return np.hstack([rows, states[:, count:]])


def lsoda(tolerance: float) -> Solver:
    return functools.partial(odeint, tfirst=True, rtol=tolerance, atol=tolerance, mxstep=10**6)


def reference(slope: Any, start: Floats, times: Floats) -> Floats:
    return solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-13, atol=1e-13).y.T


def whole_run(solver: Solver) -> int:
    """Run with the introductions, recording every day, and count the species left."""
    arrivals, inocula = PARAMS.array("introduction_times"), PARAMS.array("initial_abundances")
    abundances, resources = np.zeros(inocula.size), PARAMS.medium()
    edges = [*np.unique(arrivals), PARAMS.duration]
    for start, end in zip(edges, edges[1:], strict=False):
        abundances = np.where(arrivals == start, inocula, abundances)
        rows = follow(solver, abundances, resources, np.arange(start, end + 1))
        abundances, resources = np.split(rows[-1], [inocula.size])
    return int((rows[-1000:, : inocula.size].max(axis=0) > 1e-3).sum())


def error(rows: list[Floats], truths: list[Floats]) -> float:
    """The geometric mean, over stretches, of the largest relative error in an abundance."""
    worst = [
        np.abs(row[:, :12] - truth[:, :12])[truth[:, :12] > 0] / truth[:, :12][truth[:, :12] > 0]
        for row, truth in zip(rows, truths, strict=True)
    ]
    return float(np.exp(np.mean([np.log(errors.max()) for errors in worst])))


def best_time(work: Callable[[], Any]) -> tuple[float, Any]:
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def main() -> None:
    run = evodiv.simulate(PARAMS)
    starts = [(run.abundances.loc[t].to_numpy(), run.resources.loc[t].to_numpy()) for t in STARTS]
    times = np.arange(STRETCH + 1)
    truths = [follow(reference, *start, times) for start in starts]
    stretches = [
        evodiv.simulate(
            run.starting_config(t),
            introduction_times=0,
            initial_abundances=start[0],
            duration=STRETCH,
        )
        for t, start in zip(STARTS, starts, strict=True)
    ]
    ours = error([stretch.abundances.to_numpy() for stretch in stretches], truths)
    tolerance, theirs = TOLERANCES[0], np.inf
    for trial in TOLERANCES:
        found = error([follow(lsoda(trial), *start, times) for start in starts], truths)
        if found < ours:
            break
        tolerance, theirs = trial, found

    our_seconds, run = best_time(lambda: evodiv.simulate(PARAMS))
    their_seconds, their_species = best_time(lambda: whole_run(lsoda(tolerance)))
    our_species = (run.abundances.iloc[-1000:].max() > 1e-3).sum()
    print("solver   tolerance  error    species  CPU seconds")
    print(f"evodiv   {PARAMS.tolerance:.1e}    {ours:.1e}  {our_species:7}  {our_seconds:.3f}")
    print(f"LSODA    {tolerance:.1e}    {theirs:.1e}  {their_species:7}  {their_seconds:.3f}")
    print(f"evodiv is {their_seconds / our_seconds:.1f} times as fast")


if __name__ == "__main__":
    main()
