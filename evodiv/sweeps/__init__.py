"""Grids of runs, and where they execute."""

from evodiv.sweeps.conduct import sweep
from evodiv.sweeps.manifest import is_sweep
from evodiv.sweeps.results import Sweep, load_sweep

__all__ = ["Sweep", "is_sweep", "load_sweep", "sweep"]
