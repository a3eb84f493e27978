"""Grids of runs, and where they execute."""

from evodiv.storage.sweep import Sweep
from evodiv.sweeps.conduct import sweep, sweep_all

__all__ = ["Sweep", "sweep", "sweep_all"]
