"""Prints findings beside the ranges in which they have to lie."""

from collections.abc import Callable, Iterator

# What is checked, the value found, and the least and the most that it may be.
Finding = tuple[str, float, float, float]
Findings = Iterator[Finding]


def report(*checks: Callable[[], Findings]) -> int:
    """Returns the exit status."""
    failures = 0
    for check in checks:
        print(check.__name__)
        for label, value, least, most in check():
            failures += (fails := not least <= value <= most)
            verdict = f"{least:.4g} to {most:.4g}{'  DISAGREES' * bool(fails)}"
            print(f"  {label:58}{value:10.4g}   {verdict}", flush=True)
    print(f"{failures} disagreements")
    return int(failures > 0)
