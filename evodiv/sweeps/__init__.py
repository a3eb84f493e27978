"""Grids of runs, and where they execute."""

from evodiv.sweeps.conduct import sweep
from evodiv.sweeps.results import Sweep

__all__ = ["Sweep", "sweep"]
