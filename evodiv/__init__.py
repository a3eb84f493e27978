"""A simulator of how diversity evolves and persists."""

import lazy_loader

from evodiv import _moved  # noqa: F401
from evodiv._version import __version__ as __version__

# The public names are those of __init__.pyi. Each is imported on first use, so that the command
# line answers quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
