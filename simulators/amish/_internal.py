"""Names that the other packages of hearthfit may use from this one. They are not public."""

from simulators.amish._batch import Batch
from simulators.amish._enums import AGE_GROUPS, SUMMER_BREAK
from simulators.amish._map import synthetic_settlements
