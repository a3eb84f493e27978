"""Ecological models in continuous time: chemostats, consumers and resources, Lotka-Volterra."""

import lazy_loader

from evodiv.continuous import catalogue  # noqa: F401 (so that all its parameters can be run)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
