from . import config as config
from . import continuous as continuous
from . import evolution as evolution
from . import measures as measures
from . import plots as plots
from . import species as species
from . import sweeps as sweeps
from . import theory as theory
from .api import load as load
from .api import resume as resume
from .api import simulate as simulate
from .errors import InputError as InputError
from .errors import RunError as RunError
from .inputs.table import Table as Table
from .storage.run import Run as Run

__version__: str
