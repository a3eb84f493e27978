"""Summing the competition that each phenotype feels, where nearly all the time goes.

A method is a line in `models/summations.py`, and a module with its own storage and operations:

    bid(need, rivals)                            its cost and how to build it, or None
    restore(phenotypes, plan, rules, state)      its `Sums` as they stood at a checkpoint
    perform                                      the kernel that `sums.Store` describes

A fast method sums in tiers of falling size. The first takes in everyone. The others take only the
sources that matter (`ledger`), and in an expansion only the targets that mind (`expansion`).
"""
