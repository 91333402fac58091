"""Names that the other packages of hearthfit may use from this one. They are not public."""

from simulators.households._design import Sample
