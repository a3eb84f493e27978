from .models.base import Model as Model
from .models.base import Values as Values
from .models.consumer_resource.steady import steady_state as steady_state
from .models.system import System as System
