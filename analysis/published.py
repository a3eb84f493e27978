"""Results that the papers' authors published as data."""

import pandas as pd

from analysis.needs import CONFIGS


def published() -> pd.DataFrame:
    table = pd.read_csv(CONFIGS / "data" / "cui2020_steady_states.csv")
    return table.assign(dynamics=table["dynamics"].str.replace("_", "-"))
