"""Phenotypes that compete, boom, bust, mutate and merge in a space of traits."""

from typing import TYPE_CHECKING, Any

from evodiv.evolution.parameters import (
    BoomBust,
    ContinuousBoomBust,
    Individuals,
    Logistic,
    Ricker,
    Threshold,
)

if TYPE_CHECKING:
    from evodiv.evolution.generations import Community, replay

__all__ = [
    "BoomBust",
    "Community",
    "ContinuousBoomBust",
    "Individuals",
    "Logistic",
    "Ricker",
    "Threshold",
    "replay",
]


def __getattr__(name: str) -> Any:
    """Import Numba only for the names that need it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from evodiv.evolution import generations

    return getattr(generations, name)
