"""Changes a template's text and keeps its comments. Each key that is changed must stand on one line."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from calibration._studies.priors_table import DISTRIBUTIONS
from calibration._studies.study_text import toml_value
from priors import Prior

_ORDER = ("", "simulator", "priors", "targets", "fit", "sweep")
_TABLE = re.compile(r"^(?:#.*\n)*\[\[?([\w.]+)\]", re.MULTILINE)  # With the comment above it.


class Edit(NamedTuple):
    """New values, by keys such as "fit.particles" or "targets.1.column". None removes a key.

    `why` becomes the comment of each line.
    """

    why: str
    values: Mapping[str, Any]


class _Table(NamedTuple):
    """The keys above the first table have no `name`."""

    name: str
    text: str

    @property
    def family(self) -> str:
        return self.name.partition(".")[0]


def with_tables_of(base: str, own: str) -> str:
    """The study `own`, with each table of `base` that it lacks."""
    tables = _tables(own)
    given = {table.family for table in tables}
    tables += [table for table in _tables(base) if table.family not in given]
    return _joined(sorted(tables, key=lambda table: _ORDER.index(table.family)))


def edited(text: str, *edits: Edit) -> str:
    tables = _tables(text)
    for edit in edits:
        for path, value in edit.values.items():
            place, _, key = path.rpartition(".")
            name, _, number = place.partition(".") if place.startswith("targets.") else (place, "", "1")
            at = [at for at, table in enumerate(tables) if table.name == name][int(number) - 1]
            tables[at] = _Table(name, _with_key(tables[at].text, key, value, edit.why))
    return _joined(tables)


def _tables(text: str) -> list[_Table]:
    starts = [("", 0), *((found[1], found.start()) for found in _TABLE.finditer(text))]
    ends = [*(start for _, start in starts[1:]), len(text)]
    return [_Table(name, text[start:end].strip()) for (name, start), end in zip(starts, ends, strict=True)]


def _joined(tables: list[_Table]) -> str:
    return "\n\n".join(table.text for table in tables) + "\n"


def _with_key(table: str, key: str, value: Any, why: str) -> str:
    lines = table.split("\n")
    at = next((at for at, line in enumerate(lines) if line.startswith(f"{key} = ")), len(lines))
    line = f"{key} = {_written(value)}"
    if value is None:
        del lines[at : at + 1]
    elif why or at == len(lines) or tomllib.loads(line) != tomllib.loads(lines[at]):
        lines[at : at + 1] = [f"{line}   # {_printable(why)}" if why else line]
    return "\n".join(lines)


def _printable(comment: str) -> str:
    """A file's name may hold anything, and must not end its comment."""
    return "".join(each if each.isprintable() else " " for each in comment)


def _written(value: Any) -> str:
    if isinstance(value, Prior):
        name, kind = next((name, kind) for name, kind in DISTRIBUTIONS.items() if type(value) is kind)
        given = [each.name for each in fields(kind) if getattr(value, each.name) != each.default]
        value = {"dist": name} | {key: getattr(value, key) for key in given}
    return toml_value(value)
