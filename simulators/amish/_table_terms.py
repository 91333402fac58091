"""The words that the activity tables are written in: who, which days, what time."""

import re
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from simulators.amish._enums import ROLES, SLOTS, Age, Day, Job, Office, Sex, spelt
from targets import Table
from targets._internal import suggest

Value = TypeVar("Value")

_DAYS = {
    "all": list(Day),
    "weekday": [Day.TERM, Day.SUMMER],
    "term": [Day.TERM],
    "summer": [Day.SUMMER],
    "sunday": [Day.CHURCH_SUNDAY, Day.OTHER_SUNDAY],
    "church-sunday": [Day.CHURCH_SUNDAY],
    "other-sunday": [Day.OTHER_SUNDAY],
}
_KINDS: tuple[type[IntEnum], ...] = (Age, Sex, Job, Office)
_TRAITS: dict[str, tuple[int, list[IntEnum]]] = {
    spelt(member).replace(" ", "-"): (position, [member])
    for position, members in enumerate(_KINDS)
    for member in members
} | {"child": (0, [Age.YOUNGER_CHILD, Age.OLDER_CHILD])}
_ROLE_TRAITS = np.array(ROLES)


def parse_column(table: Table, column: str, parse: Callable[[str], Value]) -> list[Value]:
    """Parse each cell. A parser raises ValueError with the end of a sentence about the cell."""
    values = []
    for row, cell in enumerate(table.text(column, allow_missing=True)):
        try:
            values.append(
                parse(" ".join(cell.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").split()))
            )
        except ValueError as error:
            raise table.error(row, f"{column} is {cell or 'empty'}, {error}") from None
    return values


def one_of(meanings: Mapping[str, Value]) -> Callable[[str], Value]:
    def parse(cell: str) -> Value:
        if cell not in meanings:
            raise ValueError(f"which is not known. {suggest(cell, filter(None, meanings))}")
        return meanings[cell]

    return parse


def member_of(members: Iterable[IntEnum]) -> Callable[[str], Any]:
    return one_of({spelt(member): member for member in members})


def name(cell: str) -> str:
    if not cell:
        raise ValueError("but a name is needed.")
    return cell


def days(cell: str) -> list[Day]:
    return one_of(_DAYS)(cell)


def who(cell: str) -> NDArray[np.bool_]:
    """The roles that fit. Words of one kind (ages, say) widen the choice, and words of another narrow it."""
    allowed: dict[int, list[IntEnum]] = {}
    for word in [] if cell == "all" else name(cell).split():
        position, members = one_of(_TRAITS)(word)
        allowed.setdefault(position, []).extend(members)
    fits = np.ones(len(ROLES), bool)
    for position, named in allowed.items():
        fits &= np.isin(_ROLE_TRAITS[:, position], named)
    return fits


def clock(cell: str) -> int:
    """A time of day as a count of half hours."""
    match = re.fullmatch(r"(\d{1,2})[:.](00|30)(?::00)? ?([ap]m)?", cell)
    if not match or int(match[1]) > (12 if match[3] else 23):
        raise ValueError("but it must be a whole or half hour, such as 07:30 or 19:00.")
    hour = int(match[1]) % 12 + 12 * (match[3] == "pm") if match[3] else int(match[1])
    return 2 * hour + (match[2] == "30")


def lengths(cell: str) -> list[int]:
    """Equally likely durations in hours, such as '4.5 or 8.5', as counts of half hours."""
    parts = cell.replace(",", ".").split(" or ")
    halves = [2 * float(part) if re.fullmatch(r"\d+(\.\d*)?|\.\d+", part) else 0.0 for part in parts]
    if not all(half.is_integer() and 1 <= half <= SLOTS for half in halves):
        raise ValueError("but it must be whole or half hours from 0.5 to 24, such as 5, or '4.5 or 8.5'.")
    return [int(half) for half in halves]
