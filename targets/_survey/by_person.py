"""A survey with a row for each person."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from targets._errors import DataError
from targets._survey.column_checks import (
    check_repeated_people,
    count_distinct,
    doubt,
    is_running_number,
    numbered,
    spare,
    warn_of_forms,
    was_mapped,
    whole_numbers,
)
from targets._survey.count_checks import warn_of_roles
from targets._survey.group_names import group_name, group_names
from targets._survey.identifier_checks import check_households
from targets._survey.survey import MAX_HOUSEHOLD_SIZE, Counts, Origin, Survey
from targets._tables.cells import first_gap, gaps_among, is_missing
from targets._tables.flags import with_label
from targets._tables.identifiers import require_no_labelled_gap, warn_if_rounded, warn_of_words
from targets._tables.mapping import IGNORE, codes_line, columns_line
from targets._tables.reading import unused_column
from targets._tables.table import Table
from targets._tables.value_checks import near_duplicates, without_strays

MOST_GROUPS = 12
_MOST_FLAGS = 50  # Ways to spell yes, no and a gap in one column.
UNKNOWN_GROUP = "unknown"

Mask = NDArray[np.bool_]


def by_person(table: Table) -> Survey:
    table._reading.layout = "a survey with a row for each person"
    _refuse_second_header(table)
    home = _homes(table)
    check_households(table, home)
    check_repeated_people(table, home)
    warn_of_forms(table)
    tested, positive = _results(table)
    size = _sizes(table, home)
    index = _index_cases(table, tested & ~positive)
    if index is not None:  # An index case is known to be infected.
        tested, positive = tested | index, positive | index
    unlisted = size - np.bincount(home)
    names, group = read_groups(table, bool(unlisted.any()))
    warn_of_roles(table)
    width = max(len(names), 1)
    cell = home * width + group

    def count(chosen: Mask | slice) -> NDArray[np.uint8]:
        return np.bincount(cell[chosen], minlength=len(size) * width).astype(np.uint8).reshape(-1, width)

    members = count(slice(None))
    members[:, names.index(UNKNOWN_GROUP) if UNKNOWN_GROUP in names else 0] += unlisted.astype(np.uint8)
    first = np.full(len(size), np.iinfo(np.int64).max)
    np.minimum.at(first, home, table._store.row_numbers)
    return Survey.from_groups(
        members,
        count(positive),
        groups=names,
        tested=count(tested),
        index=None if index is None else count(index),
        _origin=Origin(table.name, first),
    )


def _refuse_second_header(table: Table) -> None:
    """It would pass for a person, since 'positive' is a result."""
    home, result = (table._header[table._find(name).parts[0]] for name in ("household", "positive"))
    for index, cells in enumerate(zip(table._each("household"), table._each("positive"), strict=True)):
        if cells[1] == result and cells[0].partition(" / ")[0] == home:
            raise table.error(
                index,
                "this row repeats the header, as when files are joined. Remove it, and see that the households "
                "above and below it do not share identifiers.",
            )


def _homes(table: Table) -> Counts:
    """Each row's household, numbered from 0."""
    table._use("household")
    table._refuse_errors("household")
    home = numbered(table, "household")
    if (gap := first_gap(lambda: table._each("household"))) is not None:
        cell = table._cell("household", gap)
        raise table.error(gap, f"household is {cell or 'empty'}. Fill it in or remove the row.")
    require_no_labelled_gap(table, "household")
    warn_if_rounded(table, "household")
    warn_of_words(table, "household")
    folded = np.fromiter((hash(_bare(cell)) for cell in table._each("household")), np.int64, len(table))
    if count_distinct(folded) <= home.max():
        order = np.argsort(folded, kind="stable")
        at = int(np.argmax((np.diff(folded[order]) == 0) & (np.diff(home[order]) != 0)))
        first, second = (table._cell("household", index) for index in order[at : at + 2])
        table.warn(
            f"households {first} and {second} differ only by case, zeros or a stray character, and were read as two. "
            "If they are one, spell them alike.",
            order[at + 1],
        )
    return home


def _bare(identifier: str) -> str:
    """What is left of it whichever program last saved it: 007 and 7.0 are 7."""
    return without_strays(identifier).casefold().lstrip("0").removesuffix(".0")


def _results(table: Table) -> tuple[Mask, Mask]:
    """Who was tested, and who is positive."""
    try:
        result = table.flags("positive", allow_missing=True)
    except DataError as error:
        if "size" in table and whole_numbers(table, "positive") is not None:
            raise DataError(
                f"{error} Rows that share a 'household' are read as people. If that column counts households, "
                "name it 'households'. If identifiers repeat across clusters, write a line like "
                f"{columns_line('household', ['cluster', 'household'])}."
            ) from None
        raise
    tested = ~np.isnan(result)
    if table.offers("tested"):
        said = table.flags("tested", allow_missing=True)
        table.require(
            (said != 0) | (result != 1),
            lambda i: "this person is positive but not tested. Correct one of them.",
        )
        tested &= said != 0
    if tested.any() and (result[tested] == 1).all() and "" in table._each("positive"):
        table.warn(
            "nobody is negative, and a blank result was taken as untested. "
            f"If it means negative, write {codes_line('positive', no='')}."
        )
    return tested, result == 1


def _sizes(table: Table, home: Counts) -> Counts:
    size = np.bincount(home)

    def name(index: int) -> str:
        return table._cell("household", index)

    if "size" in table:
        stated = table.integers("size", low=1)
        table.require(
            stated >= size[home],
            lambda i: f"size is {stated[i]}, but household {name(i)} has {size[home[i]]} rows. Correct one.",
        )
        np.maximum.at(size, home, stated)
        table.require(
            stated == size[home],
            lambda i: f"size is {stated[i]}, but another row gives {size[home[i]]} for household {name(i)}.",
        )
        _warn_if_households(table, home, size)
    else:
        homes = "hh|hhld|house|household|home|fam|family"
        people = "size|members|residents|people|persons|occupants"
        for column in spare(table, rf"((n|no|num|number|total)_(of_)?)?(({homes})_?)?({people})|hv009"):
            said = whole_numbers(table, column)
            if said is None or (said != size[home]).any():
                doubt(table, column, unused_column(column, "it may count members who have no row", "size"))
    table.require(
        size[home] <= MAX_HOUSEHOLD_SIZE,
        lambda i: f"household {name(i)} has {size[home[i]]} members, and the limit is {MAX_HOUSEHOLD_SIZE}.",
    )
    return size


def _warn_if_households(table: Table, home: Counts, size: Counts) -> None:
    """One identifier that is repeated by mistake makes a list of households look like a list of people."""
    rows = np.bincount(home)
    lone = np.count_nonzero((rows == 1) & (size > 1))
    if 0 < 4 * np.count_nonzero(rows > 1) <= lone:
        row = int(np.flatnonzero(rows[home] > 1)[-1])
        table.warn(
            f"household {table._cell('household', row)} is listed more than once, so each row was read as one "
            f"person, and {lone:,} households as having one member tested. If a row is a household, give each its "
            "own identifier.",
            row,
        )


def _index_cases(table: Table, negative: Mask) -> Mask | None:
    """A column named index may also be a row number, or an index of wealth."""
    if "index" not in table:
        for column in spare(table, r"(is_)?(index|primary|first)_?case|is_index|proband"):
            doubt(table, column, unused_column(column, "it may mark the index cases", "index"))
        return None
    if not was_mapped(table, "index"):
        if "index" not in map(str.lower, spare(table)):
            return None
        cells = table._distinct("index") if count_distinct(table._keys("index")) <= _MOST_FLAGS else None
        if cells is None:
            return None
        known = table._flags("index", cells)
        if others := [cell for cell in cells if cell not in known and not is_missing(cell)]:
            other = with_label(others[0], table._labels("index"))
            if len(cells) <= 3 or table._labels("index"):
                table.warn(
                    f"the column 'index' was ignored, since {other} is not yes or no. If it marks the index "
                    f"cases, write a line like {codes_line('index', yes='1', no='2')}. "
                    f"If not, write {columns_line(IGNORE, 'index')}."
                )
            return None
        if (
            len(table) == 2
            and (values := whole_numbers(table, "index")) is not None
            and is_running_number(values)
        ):
            return None
    index = table.flags("index", allow_missing=True) == 1
    problem = "this person is an index case, but tested negative. Correct one of them."
    return index if trust_index(table, index, index & negative, problem) else None


def trust_index(table: Table, index: NDArray[Any], wrong: Mask, problem: str) -> bool:
    """Whether `index` means index cases, given the rows that belie it.

    It may mean something else, such as the member through whom a household was sampled, so unless it was mapped
    those rows are refused only by a design that needs index cases.
    """
    if was_mapped(table, "index"):
        table.require(~wrong, lambda i: problem)
        return True
    if index.any() and not wrong.any():
        return True
    table._reading.meanings.pop(table._header[table._find("index").parts[0]], None)
    if slips := np.count_nonzero(wrong):
        row, line = int(np.argmax(wrong)), columns_line(IGNORE, "index")
        fault = table.error(row, f"{problem} If the column means something else, write {line}.")
        table._reading.index_fault = str(fault)
        rows = "this row" if slips == 1 else f"{slips:,} rows, from this one on,"
        table.warn(
            f"the column 'index' was ignored, since {rows} would have an index case who is not positive. "
            f"If it does mean index cases, correct that. If not, write {line}.",
            row,
        )
    return False


def read_groups(table: Table, unlisted: bool) -> tuple[tuple[str, ...], Counts | int]:
    """The groups' names, and each row's. Members who have no row, or no group, are of an unknown one."""
    if "group" not in table or not (was_mapped(table, "group") or "group" in map(str.lower, spare(table))):
        return (), 0
    distinct = count_distinct(table._keys("group"))
    labels = table._labels("group")
    cells = table._distinct("group") if distinct <= 50 * MOST_GROUPS else []
    gaps = gaps_among(cells)
    texts = {cell: labels.get(cell, cell) for cell in cells if cell not in gaps}
    names = group_names(texts.values())
    named = {cell: names[texts[cell]] if cell in texts else "" for cell in cells}
    found = sorted({name for name in named.values() if name})
    if not named or len(found) > MOST_GROUPS:
        problem = f"group has {len(found) or distinct:,} values, and the limit is {MOST_GROUPS}"
        if was_mapped(table, "group"):
            raise DataError(f"{table.name}: {problem}. Merge some with codes.")
        table.warn(
            f"{problem}, so it was ignored. Merge some with codes, or write {columns_line(IGNORE, 'group')}."
        )
        return (), 0
    if not found:
        return (), 0
    if not was_mapped(table, "group") and table._store.extras.unsaved.get(table._find("group").parts[0]):
        table.warn("the column 'group' was ignored, since it has formulas with no saved value.")
        return (), 0
    table._use("group")
    if "NA" in texts:
        table._assume(
            f"the group NA was read as a code. If it is a gap, write {codes_line('group', missing='NA')}."
        )
    table._show(
        "group", {cell: named[cell] or UNKNOWN_GROUP for cell in texts if cell in labels or not named[cell]}
    )
    slips = near_duplicates(name for cell in table._each("group") if (name := named[cell]))
    plain = {group_name(text): text for text in names if group_name(text)}
    slips += [(a, b) for a in names if names[a] != names[b := plain.get(group_name(a), a)]]
    if slips:
        table.warn(f"{' and '.join(slips[0])} were read as two groups. If they are one, spell them alike.")
    if (unlisted or not all(named.values())) and UNKNOWN_GROUP not in found:
        found.append(UNKNOWN_GROUP)
    position = {cell: found.index(name or UNKNOWN_GROUP) for cell, name in named.items()}
    group = np.fromiter(map(position.__getitem__, table._each("group")), np.int64, len(table))
    _record_traits(table, found, group)
    return tuple(found), group


def _record_traits(table: Table, groups: list[str], group: Counts) -> None:
    """Record each group's level in each of several columns. Groups that `codes` has merged have none."""
    parts = table._find("group").parts
    if len(parts) < 2 or table._codes.get("group"):
        return
    first = {groups[at]: row for at, row in zip(*np.unique(group, return_index=True), strict=True)}
    first.pop(UNKNOWN_GROUP, None)
    for at in parts:
        trait, column = table._header[at], table._part(at)
        cells, labels = column.peek(trait), column._labels(trait)
        levels = {name: labels.get(cells[row], cells[row]) for name, row in first.items()}
        names = group_names(levels.values())
        for name, level in levels.items():
            table._reading.traits.setdefault(name, {})[group_name(trait)] = names[level]
