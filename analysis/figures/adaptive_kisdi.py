"""Asymmetric competition splits a population into small and large (Kisdi)."""

from analysis.figures import Drawing, Needs, Results, Scale, Simulate
from analysis.figures._adaptive import history_and_invasion


def needs(scale: Scale) -> Needs:
    return {"run": Simulate("adaptive-dynamics/kisdi.toml")}


def draw(results: Results, scale: Scale) -> Drawing:
    note = "the branching point at 0.45, and the pair at 0 and 0.5241"
    return history_and_invasion(results["run"], [0, 0.45, 0.5241], note, limits=(0, 0.9))
