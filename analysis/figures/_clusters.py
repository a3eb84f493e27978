"""The sweeps that the cluster model's figures share."""

from typing import Any

from analysis.figures._drawing import Scale
from analysis.needs import Grid

SETTLED = "Clusters, then the full model"


def found(scale: Scale, config: str = "traits", **keys: Any) -> Grid:
    """By default, one to three traits with booms and busts."""
    size: dict[str, Any] = scale.pick(quick={"generations": 1e5, "replicates": 1}, paper={})
    usual = {} if keys else {"beta": [45], "dimensions": [1, 2, 3]}
    return Grid(f"clusters/{config}.toml", **size | usual | keys)


def settled(start: Grid, scale: Scale, **keys: Any) -> Grid:
    """The full model, from where each run of the cluster model ended."""
    size: dict[str, Any] = scale.pick(quick={"generations": 5e4}, paper=keys)
    return Grid("clusters/settle.toml", after=start, **size)
