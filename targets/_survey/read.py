"""Reads a household survey in any of its layouts."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from targets._errors import DataError, suggest
from targets._sampling.design import Sampling
from targets._sampling.read import design_columns, design_doubts, read_sampling
from targets._survey.by_household import GROUP_COLUMN, by_household, grouped_by_columns
from targets._survey.by_person import by_person
from targets._survey.column_checks import lists_people, numbered, refuse_totals, warn_of_weights
from targets._survey.count_checks import warn_of_contacts
from targets._survey.final_size_table import is_triangle, read_triangle
from targets._survey.survey import MAX_PEOPLE, Origin, Survey, head_counts
from targets._tables.cells import column_key
from targets._tables.mapping import IGNORE, mapped
from targets._tables.read import TableSource, find_table
from targets._tables.reading import announce, passing_on
from targets._tables.table import Column, Table

_ALIASES = {
    "size": ("household_size", "hh_size", "members"),
    "positive": ("positives", "infected", "seropositive"),
    "households": ("count", "frequency", "n_households"),
    "household": ("household_id", "hh_id", "hhid"),
}
_MEANINGS = ("household", "person", "size", "tested", "positive", "households", "group", "index", IGNORE)


def read_survey(
    source: "TableSource | Survey",
    columns: Mapping[str, str | Sequence[str]] | None = None,
    codes: Mapping[Any, Any] | None = None,
) -> Survey:
    """Read a survey with one row per kind of household, per household or per person, or a triangular table.

    Households have `size`, `positive`, and optionally `tested`, `index` and `households` (how many are alike).
    With groups of people they have `size_G`, `positive_G`, and optionally `tested_G` and `index_G`, for each G.
    People have `household` and `positive` (blank if untested), and optionally `group`, `index`, `person`,
    `tested` and `size`.

    `columns` gives the file's own names, as in {"household": ["cluster", "hh"], "positive": "pcr"}.
    `codes` gives its own values, as in {"positive": {"yes": 1, "no": 2, "missing": 9}}.
    """
    return read_sampled_survey(mapped(source, columns, codes), None)[0]


def read_sampled_survey(
    source: "TableSource | Survey", sampling: Any, *, by_index: bool = False
) -> tuple[Survey, Sampling | None]:
    """A survey, and the design that `sampling` names. Its rows are the survey's kinds of household.

    A household with no result has a weight of 0. If it was enrolled `by_index` cases, theirs do not count.
    """
    given = mapped(source, None, None)
    design = {} if sampling is None else design_columns(sampling)
    if isinstance(survey := given.source, Survey):
        if design:
            raise DataError(
                "sampling names columns of a table, but this survey has already been read. Give the table."
            )
        if given.columns or given.codes:
            raise DataError("columns and codes describe a table, but this survey has already been read.")
        if (reading := getattr(survey, "_reading", None)) is not None:
            announce(reading)
        return survey, None
    for key in given.columns or {}:
        known = [*_MEANINGS, *(alias for aliases in _ALIASES.values() for alias in aliases)]
        if (
            key not in given.shared
            and column_key(key) not in known
            and not re.match(GROUP_COLUMN, column_key(key))
        ):
            raise DataError(f"columns: a survey has no '{key}'. {suggest(key, _MEANINGS)}")
    with passing_on():
        table = find_table(given, ["positive"], _ALIASES, lambda n: grouped_by_columns(n) or is_triangle(n))
        try:
            for name in design.get("weights", ()):
                table.means(name, "the sampling weight")
            survey = _by_layout(
                table, unweighted=sampling is None or bool(design and "weights" not in design)
            )
        except DataError as error:  # What was in doubt is often the cause.
            raise DataError(" Also, ".join([str(error), *table._reading.warnings])) from None
        _record(survey, table)
        found = _design(table, survey, sampling, by_index) if design else None
        design_doubts(table, sampling, weights=False)  # `warn_of_weights` knows more of what those may be.
    if origin := getattr(survey, "_origin", None):
        survey._attach(_origin=Origin(origin.name, origin.rows))
    return survey, found


def _design(table: Table, survey: Survey, sampling: Any, by_index: bool) -> Sampling | None:
    """With a unit for each household, or for each row of households alike."""
    if not (origin := getattr(survey, "_origin", None)):
        raise DataError(f"{table.name} is a table of final sizes, which has no columns for sampling to name.")
    named = {column_key(name) for names in design_columns(sampling).values() for name in names}
    table._view += [  # A cluster's column may have become part of the households' identifier.
        Column(name, (at,))
        for at, name in enumerate(table._header)
        if column_key(name) in named and name not in table
    ]
    numbers = table._store.row_numbers
    first = np.searchsorted(numbers, origin.first_rows)
    homes = numbered(table, "household") if len(first) < len(table) else None
    counts = table.integers("households") if "households" in table else np.ones(len(table))
    order = np.argsort(first)  # Households are numbered by hashes, which differ from one process to the next.
    order = order[counts[first[order]] > 0]
    kinds, has_data = survey.by_group, np.zeros(len(table), bool)
    scored = kinds.tested.sum(axis=1) > by_index * np.maximum(kinds.index.sum(axis=1), 1)
    has_data[first[order]] = scored[origin.kinds[order]]
    if homes is not None:
        has_data = np.isin(homes, homes[has_data])
    found = read_sampling(table, sampling, has_data, counts=counts, households=homes)
    return found and found.of_units(first[order], origin.kinds[order])


def _by_layout(table: Table, *, unweighted: bool) -> Survey:
    listed = "positive" in table and ("size" in table or "household" in table)
    if not listed and is_triangle(table.columns):
        return read_triangle(table)
    refuse_totals(table)
    survey = by_person(table) if "positive" in table and lists_people(table) else by_household(table)
    if unweighted:
        warn_of_weights(table)
    warn_of_contacts(table, survey)
    return survey


def _record(survey: Survey, table: Table) -> None:
    people = float(survey.size.astype(float) @ survey.households)
    if people > MAX_PEOPLE:
        raise DataError(f"{table.name} describes {people:,.0f} people, and the limit is {MAX_PEOPLE:,}.")
    if not survey.tested.any():
        raise DataError(f"{table.name}: nobody was tested, so there is nothing to fit.")
    table._reading.totals = head_counts(survey)
    survey._attach(_reading=table._reading)
