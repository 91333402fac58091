"""What the other packages of hearthfit may use from this one, beside its public names. It is not public."""

from targets._checks import Check
from targets._comparisons.base import Comparison, Display, row_sums
from targets._comparisons.custom import IMPOSSIBLE, OwnLikelihood
from targets._comparisons.distances import Squared
from targets._comparisons.households import HouseholdWasserstein, positive_chances
from targets._errors import BadOutput, suggest
from targets._labels.base import labelled_points
from targets._labels.keys import as_text
from targets._survey.kinds import MAX_HOUSEHOLD_SIZE, ByGroup
from targets._tables.cells import column_key
from targets._tables.doubts import near_duplicates, rounded_identifier
from targets._tables.grids import read_bytes, read_text
from targets._tables.mapped_options import with_mapped_tables
from targets._tables.read import TableSource
from targets._tables.reading import Reading, announce, gathering, merged, reading_checks
from targets._tables.store import SPREADSHEET
from targets._target import COMPARISONS, comparison_options
from targets._target_set import TargetSet

__all__ = [
    "COMPARISONS",
    "IMPOSSIBLE",
    "MAX_HOUSEHOLD_SIZE",
    "SPREADSHEET",
    "BadOutput",
    "ByGroup",
    "Check",
    "Comparison",
    "Display",
    "HouseholdWasserstein",
    "OwnLikelihood",
    "Reading",
    "Squared",
    "TableSource",
    "TargetSet",
    "announce",
    "as_text",
    "column_key",
    "comparison_options",
    "gathering",
    "labelled_points",
    "merged",
    "near_duplicates",
    "positive_chances",
    "read_bytes",
    "read_text",
    "reading_checks",
    "rounded_identifier",
    "row_sums",
    "suggest",
    "with_mapped_tables",
]
