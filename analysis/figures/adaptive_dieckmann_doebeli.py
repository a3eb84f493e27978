"""Branching under a Gaussian carrying capacity (Dieckmann & Doebeli)."""

from analysis.figures import Drawing, Needs, Results, Scale, Simulate
from analysis.figures._adaptive import history_and_invasion


def needs(scale: Scale) -> Needs:
    return {"run": Simulate("adaptive-dynamics/dieckmann-doebeli.toml")}


def draw(results: Results, scale: Scale) -> Drawing:
    note = "the branching point of one resident, and those of two"
    return history_and_invasion(results["run"], [-0.4932, 0, 0.4932], note)
