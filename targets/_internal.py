"""Names that the other packages of hearthfit may use from this one. They are not public."""

from targets._by_step import NotByStep, Observation, Schedule, schedule_of, why_not_by_step
from targets._checks import Check, method_is_sound, noted
from targets._comparisons.base import Comparison, Display, row_sums
from targets._comparisons.custom import IMPOSSIBLE, OwnLikelihood
from targets._comparisons.distances import Squared
from targets._comparisons.households import HouseholdWasserstein, positive_chances
from targets._comparisons.likelihoods import Counts, Independent
from targets._comparisons.registry import COMPARISONS, comparison_options
from targets._comparisons.wasserstein import SampleWasserstein
from targets._errors import BadOutput, how_to_install, printable, suggest
from targets._key_labels import key_labels, labels_in
from targets._labels.base import PAIRING, labelled_points
from targets._labels.keys import age_spans, as_text
from targets._labels.objects import as_pandas
from targets._sampling.design import Sampling
from targets._sampling.read import design_doubts, enough_clusters, read_sampling
from targets._survey.read import read_sampled_survey
from targets._survey.survey import MAX_HOUSEHOLD_SIZE, ByGroup, require_of_households, require_sound_index
from targets._tables.cells import column_key
from targets._tables.grids import read_bytes, read_text
from targets._tables.identifiers import warn_if_rounded
from targets._tables.mapped_options import with_mapped_tables
from targets._tables.read import TableSource
from targets._tables.reading import Reading, announce, gathering, merged, reading_checks
from targets._tables.store import SPREADSHEET
from targets._tables.table import reading_of
from targets._tables.value_checks import near_duplicates
from targets._tables.wide import one_column, refuse_totals, simulated_column
from targets._target import term_of, terms_of
from targets._target_set import TargetSet
from targets._term import Term
from targets._words import target_in_words
