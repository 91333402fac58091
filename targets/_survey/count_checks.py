"""Signs that a survey's counts are not of the people whom they were taken for."""

import re
from itertools import islice

import numpy as np

from targets._survey.column_checks import doubt, file_names, searchable, spare, was_mapped
from targets._survey.survey import Counts, Survey
from targets._tables.cells import words
from targets._tables.mapping import IGNORE, codes_line, columns_line
from targets._tables.table import Table

_OF_CONTACTS = r"(.+_)?(contacts?|secondary|secondaries)(_.+)?"
_INDEX_CASE = re.compile(r"index([ _-]?(case|patient))?|primary[ _-]?case|proband", re.IGNORECASE)
_ROWS_FOR_ROLES, _MOST_ROLES = 1000, 12
_LEAST_EXPECTED = 5  # With this many expected, there are none in under 1 survey of 100.
_MANY_CASES = 20  # Too many to have infected nobody at home, however rare the infection.


def warn_of_lone_results(table: Table, tested: Counts, positive: Counts) -> None:
    """A survey that tests one member of each home, and records its size, looks like homes with no spread at all."""
    if positive.max() > 1 or not tested.any():
        return
    share = positive.sum() / tested.sum()
    clear = (1 - share) ** np.maximum(tested - 1, 0)
    expected = np.sum(1 - clear * (1 + np.maximum(tested - 1, 0) * share))
    if expected >= _LEAST_EXPECTED or (positive[tested > 2].sum() >= _MANY_CASES):
        table.warn(
            "no household has more than one positive, though each row was read as a whole household. If positive "
            "is one member's result, add a column tested that holds 1. If it says whether anyone was positive, "
            "give their number."
        )


def warn_of_contacts(table: Table, survey: Survey) -> None:
    """Studies of index cases often list only the contacts, and would pass for a survey of smaller homes."""
    kinds = survey.by_group
    if survey.has_index or kinds.positive.any(axis=1).all():
        return
    names = [name for used in ("size", "positive") if used in table for name in file_names(table, used)]
    names = [name for name in names if re.fullmatch(_OF_CONTACTS, "_".join(words(name)))]
    if "household" in table and was_mapped(table, "household"):
        names += [name for name in file_names(table, "household") if "index" in words(name)]
    for name in (names + spare(table, "contact_?id"))[:1]:
        table.warn(
            f"the column '{name}' suggests that only contacts are listed. If so, add each household's index case, "
            'as a row or to both size and positive, and use design = "index-case".'
        )


def warn_of_roles(table: Table) -> None:
    """In a list of people, the index cases may be marked by a word in a column of any name."""
    if "index" in table:
        return
    for name in dict.fromkeys(
        [*searchable(table), *(["group"] if table.columns.count("group") == 1 else [])]
    ):
        roles = list(dict.fromkeys(islice(table._each(name), _ROWS_FOR_ROLES)))
        role = next(filter(_INDEX_CASE.fullmatch, roles), None)
        if role is None or len(roles) > _MOST_ROLES:
            continue
        own = file_names(table, name)[0]
        codes = codes_line("index", yes=role, no=[each for each in roles if each and each != role])
        problem = (
            f"the column '{own}' has the value '{role}', but no index cases were read. If it marks them, write "
            f"{columns_line('index', own)} and {codes}. If not, write {columns_line(IGNORE, own)}."
        )
        doubt(table, name, problem)
        return
