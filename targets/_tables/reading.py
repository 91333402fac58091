"""The record of what was read from a table, and how a study gathers such records."""

import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from typing import Any

from targets._checks import Check
from targets._errors import printable
from targets._tables.cells import column_key, words
from targets._tables.mapping import IGNORE, columns_line

_MOST_NAMES = 12
_COUNT = r"n|no|nr|num|number|freq|frequency|count|counts|#"
_OTHER_NAMES = {
    "household": r"(hh|hhld|house|home|fam|family|dwelling|hogar|menage|haushalt)_?(id|no|nr|num|number|code)?"
    r"|hv002|v002|parent_(key|index)",
    "positive": r"((test|lab|pcr|igg|serology)_)?result|pcr|igg|sero(status|pos)|pos|cases",
    "households": _COUNT,
    "districts": _COUNT,
    "people": _COUNT,
}


class DataWarning(UserWarning):
    """A table may not mean what it was taken to mean."""


@dataclass(eq=False)
class Reading:
    """It fills in as the table is used, and holds none of the table's cells."""

    name: str
    header: list[str]
    totals: dict[str, int]
    layout: str = "a table"
    source: str = ""
    """Tells apart two files of one name. It is empty for a DataFrame."""
    meanings: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    """Optional columns that were looked for in vain."""
    given: dict[str, bool] = field(default_factory=dict)
    """Each key of `columns` and `codes` that suits this table, and whether it has been used."""
    suited: list[str] = field(default_factory=list)
    """Those keys as they were written."""
    dismissed: list[str] = field(default_factory=list)
    """Columns that `ignore` names, or that a warning already does."""
    suspects: dict[str, str] = field(default_factory=dict)
    """A warning for each column that looks like part of a sampling design, should nothing come to use it."""
    traits: dict[str, dict[str, str]] = field(default_factory=dict)
    """Where several columns make a survey's groups: for each group, its level of each."""
    index_fault: str = ""
    """Why a survey's `index` column was ignored, to refuse it with if the design has index cases."""

    @property
    def ignored(self) -> list[str]:
        return [name for name in self.header if name and name not in self.meanings]

    @property
    def warnings(self) -> list[str]:
        found = [
            f"{self.name}: {unused_column(name, f'it may be {wanted!r}', wanted)}"
            for wanted in self.absent
            for name in self.ignored
            if name not in self.dismissed and resembles(name, wanted)
        ]
        found += [
            f"{self.name}: {warning}"
            for name, warning in self.suspects.items()
            if name in self.ignored and name not in self.dismissed
        ]
        idle = [key for key, used in self.given.items() if not used]
        found += [f"{self.name}: columns or codes names '{key}', but nothing reads it." for key in idle]
        return [*self.doubts, *found]

    def warn(self, message: str) -> None:
        if message not in self.doubts:
            self.doubts.append(message)
            if _gathered.get() is None:
                warnings.warn(printable(message), DataWarning, stacklevel=4)

    def as_dict(self) -> dict[str, Any]:
        """An entry of `data` in summary.json."""
        return {
            "file": self.name,
            "layout": self.layout,
            "totals": dict(self.totals),
            "columns": {name: self.meanings[name] for name in self.header if name in self.meanings},
            "codes": dict(self.codes),
            "ignored": self.ignored,
            "warnings": self.warnings,
        }

    def lines(self) -> list[str]:
        """For a terminal, without the warnings."""
        totals = ", ".join(f"{count:,} {noun}" for noun, count in self.totals.items())
        used = [
            name if column_key(name) == column_key(meaning) else f"{name} ({meaning})"
            for name, meaning in self.as_dict()["columns"].items()
        ]
        coded = [
            f"in {name}, "
            + some((f"{code} is {meaning}" for code, meaning in codes.items()), 2 * _MOST_NAMES)
            for name, codes in self.codes.items()
        ]
        details = {
            "Used": ", ".join(used),
            "Codes": "; ".join(coded),
            "Ignored": some(self.ignored) + " (not checked)" * bool(self.ignored),
            "Assumed": " ".join(self.assumptions),
        }
        lines = textwrap.wrap(f"Read {self.name} as {self.layout}: {totals}.", 100, subsequent_indent="    ")
        for title, text in details.items():
            if text:
                lines += textwrap.wrap(f"{title}: {text}", 100, initial_indent="  ", subsequent_indent="    ")
        return lines


def some(names: Iterable[str], most: int = _MOST_NAMES) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def unused_column(name: str, doubt: str, meaning: str, names: str | list[str] | None = None) -> str:
    """The warning about an ignored column, with the line that settles it either way."""
    return (
        f"the column '{name}' was ignored, but {doubt}. If so, write {columns_line(meaning, names or name)}. "
        f"If not, write {columns_line(IGNORE, name)}."
    )


def resembles(name: str, wanted: str) -> bool:
    """Whether a column's name may be another way to say, or to spell, the name that was wanted."""
    parts, key = words(name), column_key(wanted)
    fillers = rf"{_COUNT}|of|total|id|code|members|people|persons"
    core = "_".join(word for word in parts if word == key or not re.fullmatch(fillers, word))
    if key in _OTHER_NAMES and re.fullmatch(_OTHER_NAMES[key], "_".join(parts)):
        return True
    return core == key or (len(key) > 4 and SequenceMatcher(None, core, key).ratio() >= 0.85)


_gathered: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@contextmanager
def gathering() -> Iterator[list[Reading]]:
    """The record of each table that is read inside the block. Showing their warnings is left to the caller."""
    readings: list[Reading] = []
    token = _gathered.set(readings)
    try:
        yield readings
    finally:
        _gathered.reset(token)


@contextmanager
def passing_on() -> Iterator[list[Reading]]:
    """Gathers, then hands the records to whoever is gathering outside. If nobody is, it warns."""
    with gathering() as readings:
        yield readings
    for reading in readings:
        if not announce(reading):
            for message in reading.warnings:
                warnings.warn(printable(message), DataWarning, stacklevel=4)


def announce(reading: Reading) -> bool:
    """Give a record to whoever is gathering, and say whether anyone is."""
    readings = _gathered.get()
    if readings is not None:
        readings.append(reading)
    return readings is not None


def merged(readings: Iterable[Reading | None]) -> list[Reading]:
    """One record for each table, however many targets and models read it."""
    result: dict[Any, Reading] = {}
    for new in filter(None, readings):
        key = (new.source, new.layout, tuple(new.header), tuple(new.totals.items()))
        old = result.get(key, new)
        result[key] = replace(
            old,
            meanings=new.meanings | old.meanings,
            codes=new.codes | old.codes,
            doubts=list(dict.fromkeys(old.doubts + new.doubts)),
            assumptions=list(dict.fromkeys(old.assumptions + new.assumptions)),
            absent=list(dict.fromkeys(old.absent + new.absent)),
            given={k: old.given.get(k, False) or new.given.get(k, False) for k in old.given | new.given},
            suspects=new.suspects | old.suspects,
            dismissed=old.dismissed + new.dismissed,
        )
    return list(result.values())


def reading_checks(readings: Iterable[Reading]) -> list[Check]:
    """For each table, a verdict on the columns that were used, what was assumed, and what was not looked at."""
    checks = []
    for each in readings:
        checks += Check("table", f"The columns used from {each.name} show no known fault", "data").verdicts(
            each.warnings
        )
        checks += map(
            Check("table-reading", f"{each.name} is read as meant", "data").assumed, each.assumptions
        )
        if unseen := [name for name in each.ignored if name not in each.dismissed]:
            others = Check("ignored-columns", f"The other columns of {each.name} do not matter", "data")
            checks.append(others.skipped(f"These were ignored, and not checked: {some(unseen)}."))
    return checks
