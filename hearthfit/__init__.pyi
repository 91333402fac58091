from calibration import *
from hearthfit import amish as amish
from hearthfit import bangladesh as bangladesh
from hearthfit import bipartite as bipartite
from hearthfit import catalytic as catalytic
from hearthfit import households as households
from priors import *
from results import *
from simulators import *
from targets import *

__version__: str
