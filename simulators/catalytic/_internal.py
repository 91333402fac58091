"""Names that the other packages of hearthfit may use from this one. They are not public."""

from simulators.catalytic._survey import Serosurvey, completed_years, read_serosurvey, require_possible
