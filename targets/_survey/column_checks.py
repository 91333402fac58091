"""Columns and rows of a survey that would change its meaning if they were passed over.

A name alone earns a warning. A refusal needs the values to agree, so that a sound file is always read.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from targets._errors import DataError
from targets._sampling.read import CLUSTER, WEIGHT
from targets._tables.cells import column_key, is_missing, parse_number, words
from targets._tables.mapping import IGNORE, columns_line
from targets._tables.reading import resembles, unused_column
from targets._tables.table import Table
from targets._tables.value_checks import sums

Codes = NDArray[np.int64]

_ID = r"(_?(id|no|nr|num|number|code|name))?"
AREA = (
    rf"{CLUSTER}|(site|region|district|ward|block|area|community|town|city|country|compound|bari|study){_ID}"
)
ROUND = (
    rf"((survey|study|sero)_)?(round|wave|visit|time_?point|phase|season|survey|year){_ID}|redcap_event_name"
)
PERSON = rf"(person|participant|subject|individual|indiv|member|line){_ID}|pid|hvidx|hl1"
_MOST_SEARCHED = 20_000_000
"""Cells. In a larger table, only columns with a telling name are examined."""


def spare(table: Table, pattern: str = ".*") -> list[str]:
    """The unused columns whose words match."""
    keys = [column_key(name) for name in table.columns]
    return [
        name
        for name in table.unused
        if re.fullmatch(pattern, "_".join(words(name)))
        and name not in table._reading.dismissed
        and keys.count(column_key(name)) == 1
    ]


def searchable(table: Table) -> list[str]:
    return spare(table) if len(table) * len(table.columns) <= _MOST_SEARCHED else []


def was_mapped(table: Table, column: str) -> bool:
    return column in table._reading.given


def file_names(table: Table, column: str) -> list[str]:
    return [table._header[at] for at in table._find(column).parts]


def doubt(table: Table, column: str, problem: str) -> None:
    """Warn about an ignored column, once."""
    table.warn(problem)
    table._reading.dismissed += file_names(table, column)


def numbered(table: Table, column: str) -> Codes:
    """0, 1, 2, ... for a column's distinct values."""
    return np.unique(table._keys(column), return_inverse=True)[1]


def paired(first: Codes, second: Codes) -> Codes:
    return first * (second.max() + 1) + second


def count_distinct(codes: Codes) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(codes))))


def varies_within(outer: Codes, inner: Codes) -> NDArray[np.bool_]:
    """For each value of `outer`, whether its rows differ in `inner`."""
    example = np.zeros(outer.max() + 1, inner.dtype)
    example[outer] = inner
    return np.bincount(outer[inner != example[outer]], minlength=len(example)) > 0


def whole_numbers(table: Table, column: str) -> Codes | None:
    """A column's values if all are counts, without using it."""
    parsed = {}
    for cell in table._each(column):
        if cell not in parsed:
            parsed[cell] = -1.0
            with suppress(ValueError):
                parsed[cell] = table._typed(column, cell) or parse_number(
                    cell, table._mark if "." in cell else ".", "."
                )
            if not 0 <= parsed[cell] < 1e15 or parsed[cell] % 1:
                return None
    return np.fromiter(map(parsed.__getitem__, table._each(column)), np.int64, len(table))


def is_running_number(values: Codes) -> bool:
    return len(values) > 1 and values[0] <= 1 and bool((np.diff(values) == 1).all())


def lists_people(table: Table) -> bool:
    if "household" not in table or "households" in table:
        return False
    if "size" not in table:
        return True
    home = numbered(table, "household")
    if home.max() + 1 == len(table):
        return False
    for name in spare(table, AREA):
        if count_distinct(paired(home, numbered(table, name))) == len(table):
            table.means(name, "with household, the identifier")
            return False
    return True


def refuse_totals(table: Table) -> None:
    """A row that says it is a total, and is one in every column of counts that it fills."""
    if not (labelled := table._total_rows):
        return
    columns = [
        np.array([float(cell) if cell.isdecimal() else np.nan for cell in table._each(name)])
        for name in table.columns
        if re.fullmatch("(size|tested|positive)(_.+)?|households", column_key(name))
        and table.columns.count(name) == 1
    ]
    summed = [set(sums(values, labelled)) for values in columns]
    for index, label in labelled.items():
        agree = [index in rows for values, rows in zip(columns, summed, strict=True) if values[index] > 0]
        plain = "total" in label.lower()  # 'All' may also answer a question.
        if (all(agree) and len(agree) >= (1 if plain else 2)) or (
            plain and "household" in table and table._cell("household", index) == label
        ):
            raise table.error(index, f"'{label}' is a row of totals, not a household. Remove it.")
    table._total_rows = {index: label for index, label in labelled.items() if "total" in label.lower()}


def warn_of_forms(table: Table) -> None:
    """Where people are a repeating form, REDCap adds a row for the household's own form."""
    for name in spare(table, "redcap_repeat_instance"):
        blank = np.fromiter(map(is_missing, table._each(name)), bool, len(table))
        if blank.any() and not blank.all():
            table.warn(
                f"{name} is empty, here and in {blank.sum() - 1:,} more rows. Each was counted as a person. "
                "If they are the households' own forms, remove them.",
                int(np.argmax(blank)),
            )


def warn_of_weights(table: Table) -> None:
    for name in spare(table, WEIGHT):
        cells = {cell for cell in table._each(name) if not is_missing(cell)}
        if len(cells) > 1 and not _is_body_weight(table, name, cells):
            doubt(
                table,
                name,
                f"the column '{name}' was ignored. Survey weights are not used unless the model's options have "
                f'sampling = {{ weights = "{name}" }}, so the result describes the sample. '
                + f"If it counts identical households, write {columns_line('households', name)}. "
                * ("household" not in table)
                + f"To accept that, write {columns_line(IGNORE, name)}.",
            )


def _is_body_weight(table: Table, column: str, cells: set[str]) -> bool:
    """Whether a plain `weight` differs between the members of a household, and is of a body's size in kg or lb."""
    if column.lower() not in ("weight", "wt") or "household" not in table:
        return False
    try:
        values = [parse_number(cell, table._mark, ".") for cell in cells]
    except ValueError:
        return False
    home = numbered(table, "household")
    differ = 2 * varies_within(home, numbered(table, column)).sum() > (np.bincount(home) > 1).sum()
    return bool(differ and 10 <= np.median(values) <= 250)


def warn_of_rounds(table: Table) -> None:
    for name in spare(table, ROUND):
        if 1 < (rounds := count_distinct(table._keys(name))) <= 12:
            doubt(
                table,
                name,
                f"the column '{name}' was ignored, so its {rounds} values are pooled. If they are rounds of a "
                f"survey, keep the rows of one. If not, write {columns_line(IGNORE, name)}.",
            )


def check_repeated_people(table: Table, home: Codes) -> None:
    """Without a column that identifies people, one that names rounds is the only sign."""
    mapped = was_mapped(table, "person")
    for name in ["person"] if mapped else spare(table, rf"{PERSON}|(record_|study_)?id"):
        person = numbered(table, name)
        repeats = _repeats(table, name, paired(home, person))
        if (repeat := next(repeats, None)) is None:
            table.means(name, "person")
            return
        earlier, index, who = repeat
        rounds = spare(table, rf"{ROUND}|(.+_)?date(_.+)?")
        differing = [each for each in rounds if table._cell(each, earlier) != table._cell(each, index)]
        remedy = f"Keep the rows of one '{differing[0]}'" if differing else "Give each person one row"
        message = (
            f"{name} {who} of household {table._cell('household', index)} is listed twice, here and in row "
            f"{table._store.row_numbers[earlier]}. {remedy}"
        )
        if mapped:
            raise table.error(index, f"{message}.")
        # A column that is the same throughout each household identifies it, and 'child' twice is a role.
        if varies_within(home, person).any() and (differing or any(map(str.isdigit, who))):
            message += f", or write {columns_line(IGNORE, name)} if it does not identify people."
            widespread = 10 * (1 + sum(1 for _ in repeats)) >= len(table) and not name.lower().startswith(
                "member"
            )
            if name in spare(table, PERSON) and any(map(str.isdigit, who)) and (differing or widespread):
                raise table.error(index, message)
            table.warn(message, index)
    warn_of_rounds(table)


def _repeats(table: Table, column: str, codes: Codes) -> Iterator[tuple[int, int, str]]:
    """An earlier row, a later one with the same code, and the cell that they share."""
    if count_distinct(codes) == len(codes):
        return
    order = np.argsort(codes, kind="stable")
    same = np.flatnonzero(np.diff(codes[order]) == 0)
    earlier = np.full(len(codes), -1)
    earlier[order[same + 1]] = order[same]
    for index, cell in enumerate(table._each(column)):
        if earlier[index] >= 0 and not is_missing(cell):
            yield int(earlier[index]), index, cell


def check_rows_are_households(table: Table, size: Codes, positive: Codes) -> None:
    """People's rows that carry their household's size look like households with at most one case."""
    if positive.max() > 1 or size.max() == 1:
        return
    named = [name for name in spare(table) if resembles(name, "household")]
    for name in dict.fromkeys(named + searchable(table)):
        home = numbered(table, name)
        rows = np.bincount(home)[home]
        if rows.max() == 1 or varies_within(home, size).any() or (rows > size).any():
            continue
        message = unused_column(name, "it may identify households, with a row for each person", "household")
        complete = bool((rows == size).all())
        if complete and name in named:
            raise DataError(f"{table.name}: {message.replace('was ignored', 'is not in use')}")
        if complete or name in named:
            doubt(table, name, message)
            return
