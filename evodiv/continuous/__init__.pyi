from .base import Model as Model
from .consumer_resource.steady import steady_state as steady_state
from .shapes import Values as Values
from .system import System as System
