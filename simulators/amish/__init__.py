"""An individual-based model of poliovirus among the North American Amish (Kisjes et al. 2014)."""

from simulators.amish._model import Amish
from simulators.amish._tables import write_tables

__all__ = ["Amish", "write_tables"]

_MODELS = {"amish": Amish}
