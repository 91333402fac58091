"""An individual-based model of poliovirus among the North American Amish (Kisjes et al. 2014)."""

from simulators.amish import *
