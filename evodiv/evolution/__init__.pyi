from .generations import Community as Community
from .generations import replay as replay
from .parameters import BoomBust as BoomBust
from .parameters import ContinuousBoomBust as ContinuousBoomBust
from .parameters import Individuals as Individuals
from .parameters import Logistic as Logistic
from .parameters import Ricker as Ricker
from .parameters import Threshold as Threshold
