"""Reads values that are only known to lie beyond a limit, such as <2 for one below the limit of detection."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from targets._comparisons.base import Floats, as_numbers, is_pandas
from targets._comparisons.likelihoods import LIMITS
from targets._errors import DataError
from targets._labels.frame import Columns, Frame
from targets._tables.table import Table

_SIGNED = re.compile(r"\s*(<=?|>=?|\u2264|\u2265)\s*([-+\u2212]?[\d.,].*)")
_SIDES = {"<": -1, "<=": -1, "\u2264": -1, ">": 1, ">=": 1, "\u2265": 1}


def censored_column(table: Columns, name: str, limits: Mapping[str, Any]) -> tuple[Floats, Any]:
    """A column's numbers, and -1 or 1 where the truth is at most or at least that. `limits` are `Table.numbers`'s."""
    try:
        values = table.numbers(name, allow_missing=True, **limits)
        return values, np.zeros(values.shape)
    except DataError:
        cells = table.peek(name)
        signed = {cell: found for cell in set(cells) if (found := _SIGNED.fullmatch(cell))}
        if not signed:
            raise
    bare = {cell: found[2] for cell, found in signed.items()}
    if isinstance(table, Table):
        values = table._with_cells(name, bare).numbers(name, allow_missing=True, **limits)
    else:
        assert isinstance(table, Frame)
        values = Frame({name: _without_signs(table.held(name))[0]}).numbers(name)
    signs = np.array([signed[cell][1] if cell in signed else "" for cell in cells])
    values, sides = _inclusive(values, signs, counts=bool(limits.get("counts")))
    for row in np.flatnonzero((sides != 0) & (values < limits.get("low", -math.inf)))[:1].tolist():
        raise table.error(row, f"{name} is {cells[row]}, but a count cannot be negative.")
    return values, sides


def censored_array(data: Any, *, counts: bool) -> tuple[Any, dict[str, Floats]]:
    """A list, an array or a Series with numbers in place of any such values, and the limits that go with it."""
    plain = isinstance(data, list | tuple | str) or getattr(getattr(data, "dtype", None), "kind", "") in (
        "O",
        "U",
    )
    try:
        bare, signs = _without_signs(data) if plain else (data, np.array(""))
        if not (signs != "").any():
            return data, {}
        values, sides = _inclusive(as_numbers(bare), signs, counts=counts)
    except (TypeError, ValueError):  # The comparison says what is wrong with them.
        return data, {}
    return type(data)(values, data.index, name=data.name) if is_pandas(data) else values, limits_of(
        values, sides
    )


def limits_of(values: Floats, sides: Any) -> dict[str, Floats]:
    """The settings that tell a likelihood which values are censored, laid out like them."""
    each = zip(LIMITS, (-1, 1), strict=True)
    return {name: np.where(sides == side, values, np.nan) for name, side in each if np.any(sides == side)}


def _without_signs(data: Any) -> tuple[Any, Any]:
    """The cells as an array, and the sign that was taken from each."""
    cells = data.astype(object).where(data.notna(), np.nan) if is_pandas(data) else data
    bare = np.array(cells, dtype=object)
    signs = np.full(bare.shape, "", dtype="U2")
    for at, cell in enumerate(bare.flat):
        if isinstance(cell, str) and (found := _SIGNED.fullmatch(cell)):
            signs.flat[at], bare.flat[at] = found.groups()
    return bare, signs


def _inclusive(values: Floats, signs: Any, *, counts: bool) -> tuple[Floats, Any]:
    """A count under 5 is at most 4."""
    sides = sum(side * (signs == sign) for sign, side in _SIDES.items())
    return values + sides * np.isin(signs, ["<", ">"]) * counts, sides
