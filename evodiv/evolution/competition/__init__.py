"""Summing the competition that each phenotype feels, where nearly all the time goes.

A method is a line in `models/summations.py`, and a module with its own storage and operations:

    bid(need, rivals)                            its cost and how to build it, or None
    restore(phenotypes, plan, rules, state)      its `Sums` as they stood at a checkpoint
    perform                                      the kernel that `sums.Store` describes

The separable and compact sums work in tiers of falling size. A tier takes only the sources that
matter (`ledger`), and in the separable sum only the `targets` that mind.
"""
