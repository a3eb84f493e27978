"""Steady states beside cvxpy, which Cui, Marsland & Mehta use: 500 species, 100 resources.

    pip install ".[benchmark]"
    python -m analysis.benchmarks.consumer_steady_states

Times are CPU seconds on one thread, and the solvers take turns on each Gaussian community.
"""

import time
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evodiv.config import resolve
from evodiv.continuous import steady_state
from evodiv.model import Floats

COMMUNITIES = 40


def by_cvxpy(c: Floats, supply: Floats, maintenance: Floats, dynamics: str, solver: str) -> Any:
    """The abundances, the resources, and the time that the solver itself reports."""
    levels = cp.Variable(len(supply))
    constraints = [c @ levels <= maintenance]
    if dynamics == "external":
        objective = cp.sum(levels) - supply @ cp.log(levels)
    else:
        objective = cp.sum_squares(levels - supply) / 2
        constraints.append(levels >= 0)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=solver)
    return constraints[0].dual_value, levels.value, problem.solver_stats.solve_time


def imbalance(community: Any, dynamics: str, n: Floats, r: Floats) -> float:
    """The largest |dN/dt|, |dR/dt| or growth rate of an invader."""
    c, supply, maintenance = community
    growth = c @ r - maintenance
    renewal = supply - r if dynamics == "external" else r * (supply - r)
    return max(np.abs(n * growth).max(), growth.max(), np.abs(renewal - r * (n @ c)).max())


def trials(dynamics: str, number: int) -> list[dict[str, Any]]:
    params: Any = resolve({"model": "steady-states", "dynamics": dynamics, "seed": 1})
    c, supply, maintenance = community = params.community(number)[:3]
    rows = []
    for solver in ["evodiv", "CLARABEL", "SCS" if dynamics == "external" else "OSQP"]:
        start, inner = time.process_time(), np.nan
        if solver == "evodiv":
            state = steady_state(c, supply, maintenance, dynamics)
            n, r = state.abundances, state.resources
        else:
            n, r, inner = by_cvxpy(c, supply, maintenance, dynamics, solver)
        times = {"ms": 1e3 * (time.process_time() - start), "solver's wall ms": 1e3 * inner}
        rows.append({"solver": solver, **times, "imbalance": imbalance(community, dynamics, n, r)})
    return rows


def main() -> None:
    for dynamics in ("external", "self-renewing"):
        with threadpool_limits(1):
            trials(dynamics, COMMUNITIES + 1)  # loads the solvers
            rows = [row for k in range(COMMUNITIES) for row in trials(dynamics, k + 1)]
        table = pd.DataFrame(rows).groupby("solver", sort=False).median()
        table.insert(1, "times ours", table["ms"] / table.loc["evodiv", "ms"])
        print(f"\n{dynamics}: medians of {COMMUNITIES} communities")
        print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
