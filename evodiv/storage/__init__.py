"""The folders of runs and sweeps, and the `Run` and `Sweep` that read them."""
