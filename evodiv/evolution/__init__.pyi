from .generations import Community as Community
from .generations import replay as replay
from .models.parameters import BoomBust as BoomBust
from .models.parameters import ContinuousBoomBust as ContinuousBoomBust
from .models.parameters import Individuals as Individuals
from .models.parameters import Logistic as Logistic
from .models.parameters import Ricker as Ricker
from .models.parameters import Threshold as Threshold
