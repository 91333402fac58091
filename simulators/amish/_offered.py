"""What the other packages of hearthfit may use from this one, beside its public names. It is not public."""

from simulators.amish._batch import Batch
from simulators.amish._map import synthetic_settlements
from simulators.amish._names import AGE_GROUPS, SUMMER_BREAK

__all__ = ["AGE_GROUPS", "SUMMER_BREAK", "Batch", "synthetic_settlements"]
