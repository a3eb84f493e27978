"""Full-length comparisons with published results. Each exits with status 1 on a disagreement."""
