"""A weak link calms a chaotic food chain (McCann, Hastings & Huxel)."""

import numpy as np
import pandas as pd

from analysis import classic_ensembles as ensembles
from analysis.figures import Compute, Drawing, Needs, Results, Scale, Simulate
from evodiv import measures
from evodiv.plots import style


def exponents(preferences: list[float], duration: float) -> pd.DataFrame:
    rows = []
    for preference in preferences:
        run = ensembles.classic("weak-link", preference=preference, duration=duration)
        late = run.resources.R.loc[duration / 2 :]
        rows.append((preference, measures.lyapunov_exponent(run), late.min(), late.max()))
    return pd.DataFrame(rows, columns=["preference", "exponent", "lowest", "highest"])


def needs(scale: Scale) -> Needs:
    count = scale.pick(quick=13, paper=49)
    preferences = np.linspace(0.76, 1, count).tolist()
    return {
        "chain": Simulate("classic/food-chain.toml", seconds=0.1),
        "link": Simulate("classic/weak-link.toml", seconds=0.1),
        "scan": Compute(exponents, seconds=0.4 * count, preferences=preferences, duration=20_000),
    }


def draw(results: Results, scale: Scale) -> Drawing:
    figure, (series, reach, exponent) = style.subplots(1, 3, size=(11, 3.3))
    levels = pd.DataFrame({key: results[key].resources.R for key in ("chain", "link")})
    series.plot(levels.loc[4000:], linewidth=1, label=["food chain", "with a weak link"])
    series.set(xlabel="Time", ylabel="Resource level", ylim=(0, 1.15))
    style.legend(series, ncols=2, loc="upper center")
    scan = results["scan"]
    reach.fill_between(scan.preference, scan.lowest, scan.highest, color=style.GREEN, alpha=0.6)
    reach.set(xlabel="Predator's preference for C1", ylabel="Range of the resource", ylim=(0, 1))
    exponent.plot(scan.preference, scan.exponent, "o-", color=style.BLACK, markersize=3)
    exponent.axhline(0, color=style.GREY, linewidth=0.5)
    exponent.set(xlabel="Predator's preference for C1", ylabel="Largest Lyapunov exponent")
    note = "Middle and right: one run of 20,000 at each preference, starting with both consumers."
    return Drawing(figure, {"series": levels, "scan": scan}, note)
