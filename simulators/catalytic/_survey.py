"""Reads a serosurvey with a row for each person, each age or each band of ages."""

import contextlib
import json
from typing import Any, NamedTuple

import numpy as np

from simulators._fitting import Floats
from targets import DataError, Table, read_table
from targets._internal import TableSource, age_spans, column_key, reading_of, suggest

OLDEST = 125

_MEANINGS = ("age", "age_min", "age_max", "positive", "tested", "people", "year", "ignore")
_ALIASES = {  # As in the files of the R packages serosv and serofoi.
    "positive": ("pos", "n_seropositive", "seropositive"),
    "tested": ("tot", "n_sample"),
    "year": ("survey_year",),
}


class Serosurvey(NamedTuple):
    """The file's rows. Their people are evenly spread in age from `youngest` up to `oldest`, which may be equal.

    A row with no age or no result has nobody tested. `year` is 0 in a file that gives none.
    """

    youngest: Floats
    oldest: Floats
    year: Floats
    tested: Floats
    positive: Floats

    @property
    def prevalence(self) -> float:
        return float(self.positive.sum() / self.tested.sum())

    @property
    def has_whole_ages(self) -> bool:
        """Whether its ages, which are taken as exact, could be completed years."""
        return bool((self.youngest == self.oldest).all() and not (self.oldest % 1).any())

    @property
    def years(self) -> Floats:
        """The distinct times at which people were tested."""
        return np.unique(self.year[self.tested > 0])


def read_serosurvey(source: TableSource, columns: Any = None, codes: Any = None) -> tuple[Serosurvey, Table]:
    """The survey, and the table that it came from."""
    table = read_table(source, columns or ["positive"], codes, aliases=_ALIASES)
    for key in reading_of(table).given.keys() - set(_MEANINGS):
        raise DataError(f"columns and codes: a serosurvey has no '{key}'. {suggest(key, _MEANINGS)}")
    if "positive" not in table:
        raise _absent(table, "positive")
    youngest, oldest = _ages(table)
    tested, positive = _counts(table) if table.offers("tested") else _people(table)
    used = (tested > 0) & ~np.isnan(youngest)
    if not used.any():
        raise DataError(f"{table.name}: nobody has both an age and a result, so there is nothing to fit.")
    year = np.zeros(len(table))
    if "year" in table:
        year = _years(table)
        table.require(~used | ~np.isnan(year), lambda _: "year is empty. Fill it in or remove the row.")
    survey = Serosurvey(*(np.where(used, each, 0) for each in (youngest, oldest, year, tested, positive)))
    _warn_of_overlap(table, survey)
    unit = "band of ages" if (survey.oldest > survey.youngest).any() else "age"
    totals = {"tested": survey.tested.sum(), "positive": survey.positive.sum()}
    left_out = {"left out with no age": tested[~used].sum(), "rows with no result": (tested == 0).sum()}
    totals |= {noun: count for noun, count in left_out.items() if count}
    table.describe(
        f"a serosurvey with a row for each {unit if tested.max() > 1 else 'person'}",
        {noun: int(count) for noun, count in totals.items()},
    )
    return survey, table


def completed_years(table: Table) -> str:
    """The line under which the table's age of 5 is anything from 5 up to 6."""
    name = _quoted(_own_name(table, "age"))
    return f"columns = {{ age_min = {name}, age_max = {name} }}"


def require_possible(survey: Serosurvey, table: Table) -> None:
    """Refuse a positive at age 0, for a fit whose test gives no false positives."""
    table.require(
        (survey.oldest > 0) | (survey.positive == 0),
        lambda _: (
            "someone is positive at age 0, before any time at risk. If ages are completed years, write "
            f"{completed_years(table)}. If the antibodies are the mother's, remove the infants' rows."
        ),
    )


def _absent(table: Table, column: str, others: str = "") -> DataError:
    return DataError(
        f"{table.name}: there is no column '{column}'{others}. It has {', '.join(table.columns[:30])}. "
        f'If it is there under another name, write columns = {{ {column} = "its name" }}.'
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _own_name(table: Table, meaning: str) -> str:
    """The file's name for a column that has been read."""
    return next(name for name, each in reading_of(table).meanings.items() if column_key(each) == meaning)


def _ages(table: Table) -> tuple[Floats, Floats]:
    """The ends of each row's ages. A band of completed years, 5 to 9, runs up to 10."""
    if "age_min" in table and ("age" not in table or "age_min" in reading_of(table).given):
        first, last = (
            table.numbers(name, low=0, high=OLDEST, allow_missing=True) for name in ("age_min", "age_max")
        )
        table.require(
            np.isnan(first) == np.isnan(last),
            lambda _: (
                "only one of age_min and age_max is given. An open band needs the oldest age that it may hold."
            ),
        )
    elif "age" not in table:
        raise _absent(table, "age", ", nor age_min and age_max")
    else:
        try:
            ages = table.numbers("age", low=0, high=OLDEST, allow_missing=True)
        except DataError:
            cells = table.text("age", allow_missing=True)
            if any(cell[:1] in ("(", "[") for cell in cells) or age_spans(set(cells)):
                return _written_bands(table, cells)
            raise
        return ages, ages
    table.require(
        np.isnan(first) | ((first % 1 == 0) & (last % 1 == 0) & (first <= last)),
        lambda row: (
            f"the ages run from {first[row]:g} to {last[row]:g}, but a band is in completed years: whole numbers, the "
            "youngest first. For exact ages, use a column named age."
        ),
    )
    return first, last + 1


def _written_bands(table: Table, cells: list[str]) -> tuple[Floats, Floats]:
    """Bands such as 5-9, <1 and 6-11 months. Among them, a lone number is one completed year."""
    ends = age_spans(dict.fromkeys(cells))
    for cell in filter(None, dict.fromkeys(cells)):
        low, high = ends.get(cell, (0, 0))
        if 0 <= low < high <= OLDEST + 1:
            continue
        advice = (
            "Among bands, each must be like 5-9, [5,10), <1, 6-11 months or 3. Or give age_min and age_max."
        )
        if high == np.inf and low >= 0:
            line = f'codes = {{ age = {{ "{low:.0f}-{low + 19:.0f}" = {_quoted(cell)} }} }}'
            advice = f"An open band needs the oldest age that it may hold: write a line like {line}."
        elif high > OLDEST:
            advice = f"It cannot be above {OLDEST} years."
        raise table.error(cells.index(cell), f"age is {cell[:60]}. {advice}")
    youngest, oldest = np.array([ends.get(cell, (np.nan, np.nan)) for cell in cells], dtype=float).T
    return youngest, oldest


def _people(table: Table) -> tuple[Floats, Floats]:
    """Tested and positive, where a row is one person, or so many `people` with one result."""
    try:
        result = table.flags("positive", allow_missing=True)
    except DataError as error:
        line = 'columns = { tested = "its name" }'
        raise DataError(f"{error} If positive is a count, name the number tested: {line}.") from None
    people = table.integers("people", low=0) if table.offers("people") else 1
    if not (result == 0).any() and "" in table.peek("positive"):
        table.warn(
            "nobody is negative, and a blank result was taken as untested. "
            'If it means negative, write codes = { positive = { no = "" } }.'
        )
    return np.where(result >= 0, people, 0.0), np.where(result == 1, people, 0.0)


def _counts(table: Table) -> tuple[Floats, Floats]:
    """Tested and positive. For a person, either may be yes or no."""
    tested, positive = (_count(table, name) for name in ("tested", "positive"))
    table.require(
        ~(positive > np.nan_to_num(tested)),
        lambda row: (
            f"positive is {positive[row]:g}, but tested is {table.peek('tested')[row] or 'empty'}. "
            "There cannot be more positives than people tested."
        ),
    )
    for row in np.flatnonzero((tested > 1) & np.isnan(positive))[:1].tolist():
        table.warn(
            f"positive is missing, so its {tested[row]:,.0f} people are left out. For none, write 0.", row
        )
    return np.where(np.isnan(tested + positive), 0, tested), np.nan_to_num(positive)


def _count(table: Table, column: str) -> Floats:
    with contextlib.suppress(DataError):
        return table.flags(column, allow_missing=True)
    values = table.numbers(column, low=0, high=1e12, allow_missing=True, counts=True)
    table.require(
        ~(values % 1 > 0), lambda row: f"{column} is {values[row]:g}, but it must be a count, not a share."
    )
    return values


def _years(table: Table) -> Floats:
    try:
        return table.numbers("year", low=1800, high=2300, allow_missing=True)
    except DataError as error:
        line = f"columns = {{ ignore = {_quoted(_own_name(table, 'year'))} }}"
        raise DataError(
            f"{error} It is read as the calendar year of the test. If it is not, write {line}."
        ) from None


def _warn_of_overlap(table: Table, survey: Serosurvey) -> None:
    """Bands of 0 to 5 and 5 to 10 were not written in completed years, and a band over others may be their total."""
    ends = np.column_stack([survey.year, survey.youngest, survey.oldest])
    rows = np.flatnonzero(survey.oldest > survey.youngest)
    bands, first = np.unique(ends[rows], axis=0, return_index=True)
    for at in np.flatnonzero((np.diff(bands[:, 0]) == 0) & (bands[1:, 1] < bands[:-1, 2]))[:1]:
        one, other = (f"{low:g} to {high - 1:g}" for _, low, high in bands[at : at + 2])
        table.warn(
            f"the bands {one} and {other} overlap. Both ends count as completed years, so 5 to 9 runs up to the "
            "tenth birthday. If a band stops short of its upper age, lower that age by one.",
            int(rows[first[at + 1]]),
        )
