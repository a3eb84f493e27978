"""The papers' figures. Each module here, unless its name starts with an underscore, makes one.

A script's first docstring line describes it, and it has two functions:

    def needs(scale: Scale) -> Needs:                      # any keys, each with a need
    def draw(results: Results, scale: Scale) -> Drawing:   # the same keys, each with its result
"""

from analysis.figures._drawing import Drawing, Scale
from analysis.kept import Kept
from analysis.needs import Compute, Film, Grid, Member, Needs, Results, Simulate

__all__ = [
    "Compute",
    "Drawing",
    "Film",
    "Grid",
    "Kept",
    "Member",
    "Needs",
    "Results",
    "Scale",
    "Simulate",
]
