"""The methods of summation, each with its number in checkpoints. Its name is that of its module.

They bid in this order, so one whose bid is costly to work out comes after its rivals.
"""

METHODS = {"exact": 1, "compact": 3, "separable": 4, "low-rank": 2}
