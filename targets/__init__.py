"""Observed data: tables, and how a simulation is compared with them."""

from targets._comparisons.wasserstein import wasserstein_distance
from targets._errors import DataError
from targets._survey.read import read_survey
from targets._survey.survey import Survey
from targets._tables.read import read_table
from targets._tables.reading import DataWarning
from targets._tables.table import Table
from targets._target import Target

__all__ = [
    "DataError",
    "DataWarning",
    "Survey",
    "Table",
    "Target",
    "read_survey",
    "read_table",
    "wasserstein_distance",
]
