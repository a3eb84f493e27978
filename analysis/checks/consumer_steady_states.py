"""Ensembles of steady states against every row of the authors' own results.

    python -m analysis.checks.consumer_steady_states [--communities 100]

runs/data/cui2020_steady_states.csv comes from the result files of Wenping Cui, Robert Marsland III
and Pankaj Mehta, in their species-packing-bound repository; `source_file` names the file. mu and
sigma_c are converted to the scaling by M, and each `_sd` is the deviation between communities.
"""

import argparse
import math
import sys
from typing import Any

import pandas as pd

import evodiv
from analysis.published import published

# The authors' columns, and ours.
COLUMNS = {
    "survivors": "survivors",
    "phi_R": "resource_fraction",
    "mean_N": "mean_abundance",
    "q_N": "mean_square_abundance",
    "mean_R": "mean_resource",
    "q_R": "mean_square_resource",
}


def config_of(row: Any) -> dict[str, Any]:
    """The keys of the ensemble that a published row describes."""
    preferences = {
        "gaussian": {"mu_c": row["mu"], "sigma_c": row["sigma_c"]},
        "bernoulli": {"preference_probability": row["p"]},
        "uniform": {"max_preference": row["c_max"]},
    }
    return {
        "model": "steady-states",
        "dynamics": row["dynamics"],
        "species": row["S"],
        "resources": row["M"],
        "distribution": row["preferences"],
        **preferences[row["preferences"]],
        "supply": row["K"],
        "sigma_supply": row["sigma_K"],
        **({"tradeoff": "soft"} if row["tradeoff"] else {"maintenance": row["m"]}),
        "sigma_maintenance": row["sigma_m"],
        "richness_threshold": row["threshold"],
    }


def allowance(row: Any, column: str, communities: int) -> float:
    """Four standard errors of the difference, plus a margin for the authors' solver.

    Its residue makes their counts of survivors on self-renewing resources up to one too high.
    """
    margins = {"survivors": 1.5 if row["dynamics"] == "self-renewing" else 0.5, "phi_R": 0.02}
    error = row[f"{column}_sd"] * math.sqrt(1 / communities + 1 / row["n_samples"])
    return 4 * error + margins.get(column, 0.005 * row[column])


def compare(row: Any, communities: int = 100) -> pd.DataFrame:
    """Our means beside a row's, with the share of the allowance that each difference uses."""
    ours = evodiv.simulate(config_of(row), seed=row.name, communities=communities).summary
    given = [column for column in COLUMNS if not math.isnan(row[column])]
    table = pd.DataFrame({"published": row[given], "ours": {c: ours[COLUMNS[c]] for c in given}})
    allowed = [allowance(row, column, communities) for column in table.index]
    return table.assign(used=(table["ours"] - table["published"]).abs() / allowed)


def main() -> int:
    parser = argparse.ArgumentParser(description="Check steady states against the authors' data.")
    parser.add_argument("--communities", type=int, default=100, help="per row; at least 100")
    communities, worst = max(parser.parse_args().communities, 100), []
    print("row  dynamics       preferences  survivors: published    ours  most of allowance used")
    for number, row in published().iterrows():
        table = compare(row, communities)
        worst.append(table["used"].max())
        theirs, ours, _ = table.loc["survivors"]
        print(
            f"{number + 1:3}  {row['dynamics']:15}{row['preferences']:13}{theirs:20.2f}{ours:8.2f}"
            f"  {worst[-1]:4.0%} ({table['used'].astype(float).idxmax()})"
            + "  DISAGREES"
            * (not worst[-1] <= 1),
            flush=True,
        )
    agreeing = sum(used <= 1 for used in worst)
    print(f"{agreeing} of {len(worst)} rows agree, with {communities} communities each.")
    return int(agreeing < len(worst))


if __name__ == "__main__":
    sys.exit(main())
