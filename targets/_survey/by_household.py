"""A survey with a row for each household, or for each kind of household."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from targets._errors import DataError, missing_column
from targets._survey.by_person import read_groups, trust_index
from targets._survey.column_checks import (
    check_rows_are_households,
    count_distinct,
    doubt,
    is_running_number,
    searchable,
    spare,
    warn_of_rounds,
    was_mapped,
    whole_numbers,
)
from targets._survey.count_checks import warn_of_lone_results
from targets._survey.group_names import group_names
from targets._survey.survey import MAX_HOUSEHOLD_SIZE, MAX_PEOPLE, Counts, Origin, Survey
from targets._tables.cells import column_key
from targets._tables.mapping import IGNORE, columns_line
from targets._tables.reading import resembles, unused_column
from targets._tables.table import Table

GROUP_COLUMN = r"(size|tested|positive|index)_(.+)"
_NUMBER_OF = r"(n|no|nr|num|number|count|total|#)_?(of_)?"
_HOUSEHOLDS = rf"{_NUMBER_OF}(households|hhs|homes|families)|(household|hh)_count|n_?hh|freq|counts|n"
_TESTED = rf"{_NUMBER_OF}((members|people)_)?tested|(members|people)_tested|tested_(n|count|members)"
_SIZE = rf"(hh|house|household|fam|family)_?size|({_NUMBER_OF})?(members|people|persons|residents)|n|hv009"


class _Counts(NamedTuple):
    """A row for each of the table's, and a column for each group."""

    size: Counts
    tested: Counts
    positive: Counts
    index: Counts | None = None  # type: ignore[assignment]
    groups: tuple[str, ...] = ()


def grouped_by_columns(names: Sequence[str]) -> bool:
    return any({"size", "positive"} <= set(parts) for parts in _group_columns(names).values())


def by_household(table: Table) -> Survey:
    if "size" in table and "positive" in table:
        counts = _pooled(table)
        counts = _split_if_sound(table, counts) if grouped_by_columns(table.columns) else counts
    elif grouped_by_columns(table.columns):
        counts = _by_group(table)
    else:
        raise _no_size(table)
    if counts.index is None:
        counts = counts._replace(index=_index_cases(table, counts))
    if not counts.groups:
        counts = _as_one_group_each(table, counts)
    households = _households(table, counts)
    size = counts.size.sum(axis=1)
    if "households" not in table:
        _warn_of_total(table, size, counts.positive.sum(axis=1))
        if "household" not in table:
            check_rows_are_households(table, size, counts.positive.sum(axis=1))
        if counts.index is None and not table._reading.doubts:
            warn_of_lone_results(table, counts.tested.sum(axis=1), counts.positive.sum(axis=1))
    if "household" in table:
        table.means("household", "household")
    warn_of_rounds(table)
    table._reading.layout = f"a survey with a row for each {'kind of ' * ('households' in table)}household"
    return Survey.from_groups(
        counts.size,
        counts.positive,
        groups=counts.groups,
        tested=counts.tested,
        index=counts.index,
        households=households,
        _origin=Origin(table.name, table._store.row_numbers),
    )


def _no_size(table: Table) -> DataError:
    homes = [name for name in table.columns if resembles(name, "household")] or ["its name"]
    return DataError(
        f"{table.name}: {missing_column('size', table.columns)} If a row is a household, name the column of its "
        f"size: {columns_line('size', [*spare(table, _SIZE), 'its name'][0])}. If a row is a person, name the "
        f"one that identifies their household: {columns_line('household', homes[0])}."
    )


def _pooled(table: Table) -> _Counts:
    _refuse_near_misses(table)
    size = table.integers("size", low=1, high=MAX_HOUSEHOLD_SIZE)
    positive = table.integers("positive", low=0)
    for name in spare(table, _TESTED) if "tested" not in table else ():
        values = whole_numbers(table, name)
        if "tested" not in table and values is not None and ((positive <= values) & (values <= size)).all():
            table._rename(name, "tested")
    tested = table.integers("tested", low=0) if table.offers("tested") else size
    for name in spare(table, r"(n_)?(sampled|swabbed|bled|tests|samples|untested|negatives?)"):
        values = whole_numbers(table, name)
        if (
            "tested" not in table
            and values is not None
            and (values != size).any()
            and (values + positive != size).any()
        ):
            finding = "it may show that not all members were tested"
            problem = unused_column(name, finding, "tested")
            if re.search("untested|negative", name.lower()):
                problem = problem.replace(f"write {columns_line('tested', name)}", "add a column tested")
            doubt(table, name, problem)
    _require_order(table, size, tested, positive, "")
    return _Counts(size[:, None], tested[:, None], positive[:, None])


def _require_order(table: Table, size: Counts, tested: Counts, positive: Counts, group: str) -> None:
    table.require(
        tested <= size,
        lambda i: (
            f"tested{group} is {tested[i]}, but size{group} is {size[i]}. No more can be tested than are members."
        ),
    )
    limit, noun = ("size", "members") if tested is size else ("tested", "people tested")
    table.require(
        positive <= tested,
        lambda i: (
            f"positive{group} is {positive[i]}, but {limit}{group} is {tested[i]}. "
            f"A household cannot have more positives than {noun}."
        ),
    )


def _refuse_near_misses(table: Table) -> None:
    """A misspelt optional column would be ignored like any extra one, and the fit silently wrong."""
    for wanted in ("households", "tested"):
        others = [name.lower() for name in table.columns if name.lower() != "household"]
        close = get_close_matches(wanted, others, n=1, cutoff=0.87)
        if close and wanted not in table and not spare(table, _TESTED if wanted == "tested" else "$^"):
            raise DataError(
                f"{table.name}: the column '{close[0]}' looks like '{wanted}'. If it is, write "
                f"{columns_line(wanted, close[0])}. If not, write {columns_line(IGNORE, close[0])}."
            )
    if "household" in table and "households" not in table and not was_mapped(table, "household"):
        kinds = set(zip(table._each("size"), table._each("positive"), strict=True))
        if len(kinds) == len(table) > 5 and all(map(str.isdecimal, table._each("household"))):
            name = table._header[table._find("household").parts[0]]
            raise DataError(
                f"{table.name}: '{name}' could be an identifier or a count. Write "
                f"{columns_line('households', name)} if it counts households, or "
                f"{columns_line('household', name)} if not."
            )


def _group_columns(names: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each group, its columns by what they count."""
    groups: dict[str, dict[str, str]] = {}
    matches = {name: found for name in names if (found := re.fullmatch(GROUP_COLUMN, column_key(name)))}
    named = group_names(found[2] for found in matches.values())
    for name, found in matches.items():
        if named[found[2]]:
            groups.setdefault(named[found[2]], {})[found[1]] = name
    return {group: parts for group, parts in groups.items() if {"size", "positive"} & set(parts)}


def _by_group(table: Table) -> _Counts:
    groups = _group_columns(table.columns)
    if len(groups) > 1:
        groups = {name: parts for name, parts in groups.items() if name not in ("total", "all")}
    columns = [_one_group(table, group, parts) for group, parts in groups.items()]
    size, tested, positive, index = (np.column_stack(each) for each in zip(*columns, strict=True))
    members = size.sum(axis=1)
    table.require(
        (members >= 1) & (members <= MAX_HOUSEHOLD_SIZE),
        lambda i: f"the groups' sizes add up to {members[i]}, but a household has 1 to {MAX_HOUSEHOLD_SIZE}.",
    )
    for name, parts in {"size": size, "tested": tested, "positive": positive}.items():
        if name in table:
            _require_sum(table, name, parts.sum(axis=1))
    for name in spare(table, "(tested|index)_.+"):
        doubt(table, name, f"the column '{name}' was ignored, since the groups are {', '.join(groups)}.")
    has_index = any("index" in parts for parts in groups.values())
    return _Counts(size, tested, positive, index if has_index else None, tuple(groups))


def _require_sum(table: Table, name: str, total: Counts) -> None:
    stated = table.integers(name, low=0)
    table.require(
        stated == total,
        lambda i: (
            f"{name} is {stated[i]}, but the groups give {total[i]}. Give each group its {name}_ column."
        ),
    )


def _one_group(table: Table, group: str, parts: dict[str, str]) -> tuple[Counts, Counts, Counts, Counts]:
    for needed in {"size", "positive"} - set(parts):
        raise DataError(f"{table.name}: {missing_column(f'{needed}_{group}', table.columns)}")
    size = table.integers(parts["size"], low=0, high=MAX_HOUSEHOLD_SIZE)

    def count(what: str) -> Counts:
        """It may be blank where the household has nobody of the group."""
        values = table.numbers(parts[what], low=0, high=MAX_HOUSEHOLD_SIZE, allow_missing=True)
        values[np.isnan(values) & (size == 0)] = 0
        table.require(
            values == np.round(values),
            lambda i: (
                f"{parts[what]} is {table._cell(parts[what], i) or 'empty'}, but it must be a whole number."
            ),
        )
        return values.astype(np.int64)

    positive = count("positive")
    tested = count("tested") if "tested" in parts else size
    index = count("index") if "index" in parts else np.zeros_like(size)
    _require_order(table, size, tested, positive, f"_{group}")
    table.require(
        index <= positive,
        lambda i: (
            f"index_{group} is {index[i]}, but positive_{group} is {positive[i]}. "
            "An index case cannot be negative, and the positives include the index cases."
        ),
    )
    return size, tested, positive, index


def _as_one_group_each(table: Table, pooled: _Counts) -> _Counts:
    """A `group` column beside whole households, such as the arm of a trial, holds for all their members."""
    names, group = read_groups(table, unlisted=False)
    if not names:
        return pooled
    own = np.reshape(group, (-1, 1)) == np.arange(len(names))
    index = None if pooled.index is None else pooled.index * own
    return _Counts(pooled.size * own, pooled.tested * own, pooled.positive * own, index, names)


def _split_if_sound(table: Table, pooled: _Counts) -> _Counts:
    """Beside `size` and `positive`, columns such as size_child may cover only some of the members."""
    meanings = dict(table._reading.meanings)
    try:
        return _by_group(table)
    except DataError as error:
        table._reading.meanings = meanings
        table.warn(f"its groups were ignored, and everyone is pooled, because of {error}")
        return pooled


def _index_cases(table: Table, counts: _Counts) -> Counts | None:
    """A column named index may also be a row number, or an index of wealth."""
    if "index" not in table:
        for name in spare(table, rf"({_NUMBER_OF})?(index|primary|first)_?cases?|n_index"):
            doubt(table, name, unused_column(name, "it may count the index cases", "index"))
        return None
    if was_mapped(table, "index"):
        index = table.integers("index", low=0)
    else:
        values = whole_numbers(table, "index") if "index" in map(str.lower, spare(table)) else None
        if values is None:
            return None
        if (values > counts.positive.sum(axis=1)).any():
            numbering = is_running_number(values) or count_distinct(values) == len(table) > 3
            if numbering or 5 * np.count_nonzero(values > counts.size.sum(axis=1)) >= len(table):
                return None
        index = values
    if len(counts.groups) > 1:
        wanted = ", ".join(f"index_{group}" for group in counts.groups)
        table.warn(
            f"the column 'index' was ignored, since it does not give the cases' groups. Give {wanted}."
        )
        return None
    table.means("index", "index")
    problem = "index is more than positive. An index case cannot be negative, and positive includes the index cases."
    return index[:, None] if trust_index(table, index, index > counts.positive[:, 0], problem) else None


def _households(table: Table, counts: _Counts) -> Counts | int:
    """A table in which no two rows are alike is likely a tabulation, with its counts under some name."""
    if "households" not in table and "household" not in table:
        columns = [part for part in counts[:4] if part is not None]
        tabulated = len(np.unique(np.hstack(columns).astype(np.uint8), axis=0)) == len(table)
        named = spare(table, _HOUSEHOLDS)
        for name in dict.fromkeys(named + (searchable(table) if tabulated and len(table) > 5 else [])):
            values = whole_numbers(table, name)
            if values is None or is_running_number(values) or (values == 1).all():
                table._reading.dismissed += [name] if values is not None else []
                continue
            of_members = (values <= counts.size.sum(axis=1)).all()
            steady = (np.diff(values) > 0).all() or len(set(values.tolist())) == 1
            if name in named and tabulated and not (name.lower() == "n" and (of_members or steady)):
                table._rename(name, "households")
                break
            if name in named or not (of_members or steady):
                doubt(
                    table, name, unused_column(name, "it may count the households of each kind", "households")
                )
    return table.integers("households", low=0, high=MAX_PEOPLE) if table.offers("households") else 1


def _warn_of_total(table: Table, size: Counts, positive: Counts) -> None:
    if len(size) > 3 and size[-1] == size[:-1].sum() and positive[-1] == positive[:-1].sum():
        table.warn(
            "this household is the sum of all those above. If it is a total, remove it.", len(size) - 1
        )
