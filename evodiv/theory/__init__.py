"""What can be known without simulating: cavity solutions, random matrices, niches and invasion."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
