"""What the low-rank and separable sums share: both write the kernel as a sum of terms f(u) f(v)."""

from evodiv.compiled.jit import inner_kernel
from evodiv.evolution.biology.phenotypes import Phenotypes
from evodiv.evolution.biology.rules import Rules
from evodiv.evolution.competition.ledger import working_capacity
from evodiv.evolution.competition.sums import Sums

# A species as dense as K, all of it at this share of the tolerance, has about that error.
RESIDUAL = 0.8


@inner_kernel
def excess(phenotypes: Phenotypes, sums: Sums, rules: Rules, point: int) -> float:
    """A point's residual as a multiple of its limit."""
    s = point if point < len(sums.weights) else point - len(sums.weights)
    limit = RESIDUAL * sums.plan.aim * working_capacity(phenotypes, sums, rules, s)
    return sums.residuals[point] / limit


@inner_kernel
def single(value: float) -> float:
    """Tiny entries become 0, so that no product in the sum is subnormal."""
    return value if abs(value) > 1e-12 else 0.0
