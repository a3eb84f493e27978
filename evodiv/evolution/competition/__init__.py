"""Summing the competition that each phenotype feels, where nearly all the time goes."""
