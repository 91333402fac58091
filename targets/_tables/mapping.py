"""`columns` and `codes`: what a file's columns and values mean, said without editing the file."""

import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from targets._errors import DataError
from targets._tables.cells import clean, column_key

IGNORE = "ignore"
GAPS = ("missing", "untested", "not_tested")
_COLUMNS = 'columns = { household = ["cluster", "hh"], positive = "pcr" }'
_CODES = "codes = { positive = { yes = 1, no = 2, missing = [8, 9] } }"


@dataclass(frozen=True, eq=False)
class Mapped:
    """A table's source with its `columns` and `codes`. It goes wherever a file's name does."""

    source: Any
    columns: Mapping[str, str | Sequence[str]] | None = None
    codes: Mapping[Any, Any] | None = None
    shared: Collection[str] = ()
    """Keys that were given for several tables at once, and so need not suit this one."""

    def __post_init__(self) -> None:
        if self.columns is not None and not is_column_mapping(self.columns):
            raise DataError(f"columns must give the file's name for each meaning, as in {_COLUMNS}.")
        if self.codes is not None and not _is_code_mapping(self.codes, nested=True):
            raise DataError(f"codes must give the file's values for each meaning, as in {_CODES}.")

    def __fspath__(self) -> str:
        return os.fspath(self.source)


def mapped(source: Any, columns: Any = None, codes: Any = None) -> Mapped:
    """A source, with any mapping that it has and these on top."""
    given = Mapped(source, columns, codes)
    inner = (
        mapped(source.source, source.columns, source.codes) if isinstance(source, Mapped) else Mapped(source)
    )
    return Mapped(
        inner.source,
        {**(inner.columns or {}), **(given.columns or {})},
        {**(inner.codes or {}), **(given.codes or {})},
        source.shared if isinstance(source, Mapped) else (),
    )


def is_column_mapping(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        isinstance(key, str) and listed(names) and all(isinstance(name, str) for name in listed(names))
        for key, names in value.items()
    )


def _is_code_mapping(value: Any, *, nested: bool) -> bool:
    return isinstance(value, Mapping) and all(
        (nested and _is_code_mapping(entry, nested=False))
        or all(code is None or isinstance(code, str | Real) for code in listed(entry))
        for entry in value.values()
    )


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def code_key(value: Any) -> str:
    """What two spellings of one code share: 1, 1.0 and "1", or "Pos" and "pos"."""
    return "" if value is None else re.sub(r"^(-?\d+)[.,]0+$", r"\1", clean(str(value))).casefold()


def translation(codes: Mapping[Any, Any], present: Collection[str], column: str) -> dict[str, str]:
    """From a cell's `code_key` to what it stands for, with '' for a gap.

    People write both { yes = 1 } and { 1 = "yes" }. The file's values are the side that the column holds.
    """
    pairs = [(meaning, code) for meaning, entry in codes.items() for code in listed(entry)]
    left, right = ({code_key(pair[side]) for pair in pairs} - {""} for side in (0, 1))
    held_left, held_right = (sum(key in present for key in side) for side in (left, right))
    numerals = all(key.lstrip("-").isdecimal() for key in left)
    plain = len(pairs) == len(codes) and not any(column_key(key) in GAPS for key in left)
    if plain and (held_left > held_right or (held_left == held_right and numerals)):
        pairs = [(meaning, code) for code, meaning in pairs]
    result: dict[str, str] = {}
    for meaning, code in pairs:
        word = "" if meaning is None or column_key(str(meaning)) in GAPS else str(meaning)
        if result.setdefault(code_key(code), word) != word:
            raise DataError(f"codes gives two meanings to {code} in {column}. Keep one.")
    return result


def columns_line(meaning: str, names: str | Sequence[str]) -> str:
    """The line to write, in TOML."""
    return f"columns = {{ {toml_key(meaning)} = {json.dumps(names, ensure_ascii=False)} }}"


def codes_line(column: str, **meanings: str | list[str]) -> str:
    entries = ", ".join(f"{meaning} = {_toml_cell(cells)}" for meaning, cells in meanings.items())
    return f"codes = {{ {toml_key(column)} = {{ {entries} }} }}"


def _toml_cell(cell: str | list[str]) -> str:
    if isinstance(cell, list):
        return f"[{', '.join(map(_toml_cell, cell))}]"
    return cell if re.fullmatch(r"-?(0|[1-9]\d*)", cell) else json.dumps(cell, ensure_ascii=False)


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
