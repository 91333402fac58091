"""An individual-based model of poliovirus among the North American Amish (Kisjes et al. 2014)."""

from simulators.amish._model import Amish

__all__ = ["Amish"]

_MODELS = {"amish": Amish}
