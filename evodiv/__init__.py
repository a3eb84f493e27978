"""A simulator of how diversity evolves and persists."""

__version__ = "0.1.0"
