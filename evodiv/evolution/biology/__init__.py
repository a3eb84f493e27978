"""Phenotypes, their niches and their growth, in the form that compiled code reads."""
