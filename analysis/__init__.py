"""Figures, science checks and benchmarks. Run them from the root of the repository."""
