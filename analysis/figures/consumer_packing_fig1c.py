"""Fig. 1c of Cui, Marsland & Mehta: the two ways in which a resource is replenished."""

import numpy as np
import pandas as pd

from analysis.figures import Drawing, Needs, Results, Scale
from evodiv.plots import style


def needs(scale: Scale) -> Needs:
    return {}


def draw(results: Results, scale: Scale) -> Drawing:
    figure, ax = style.subplots()
    r = np.linspace(0, 1.2, 121)
    table = pd.DataFrame({"resource": r, "self_renewing": r * (1 - r), "external": 1 - r})
    ax.plot(r, table["self_renewing"], label="Self-renewing, $R(K - R)$")
    ax.plot(r, table["external"], linestyle="--", label=r"External, $K - \omega R$")
    ax.axhline(0, color="0.6", linewidth=0.7)
    ax.set(xlabel="Resource level $R$", ylabel="Rate of supply")
    ax.legend()
    return Drawing(figure, table, r"$K = \omega = 1$")
