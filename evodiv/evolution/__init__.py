"""Phenotypes that compete, boom, bust, mutate and merge in a space of traits."""

import lazy_loader

from evodiv.evolution import catalogue  # noqa: F401 (so that all its parameters can be run)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
