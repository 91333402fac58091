"""Which of a column's values are yes and which are no, by their labels where the file has any."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from targets._tables.cells import DASHES, column_key, is_missing, parse_flag
from targets._tables.mapping import GAPS, codes_line, toml_key
from targets._tables.reading import some
from targets._tables.value_checks import GAP_CODES


def known_flags(cells: Sequence[str], labels: Mapping[str, str], names: Sequence[str]) -> dict[str, float]:
    """1, 0 or NaN for each cell that is understood. `names` are the column's.

    A value that has a label means what the label says, and nothing if that is not understood.
    A dash is no beside a plus, unless no is written some other way.
    """
    said = {cell: _of_label(cell, labels[cell], names) for cell in cells if cell in labels}
    plain = {cell: parse_flag(cell) for cell in cells if cell not in labels}
    # Beside 1 for Yes and 2 for No, a 0 with no label is something else.
    taken = set(said.values())
    plain = {cell: flag for cell, flag in plain.items() if not (cell.isdecimal() and flag in taken)}
    known = {cell: float(flag) for cell, flag in (plain | said).items() if flag is not None}
    signs = {labels.get(cell, cell): cell for cell in cells}
    if "+" in signs and all(flag or labels.get(cell, cell) == "\u2212" for cell, flag in known.items()):
        known |= {signs[dash]: 0.0 for dash in DASHES if dash in signs}
    return known


def by_number(labels: Mapping[str, str], names: Sequence[str]) -> dict[str, float]:
    """The values 0 and 1 whose labels are not understood, where nothing tells against reading them as no and yes.

    Earlier releases read such a column by its numbers, which is right far more often than not. So that reading
    stands, with a warning, unless a third value means something or a label looks like the opposite of its number.
    """
    said = {value: _of_label(value, label, names) for value, label in labels.items()}
    for value, flag in said.items():
        if value not in ("0", "1"):
            contrary = flag in (0, 1)
        else:
            likest = difflib.get_close_matches(labels[value].casefold(), ["negative", "positive"], 1)
            swapped = _of_label(str(1 - int(value)), labels[value], names) is not None
            unlike = swapped or likest == [("positive", "negative")[int(value)]]
            contrary = unlike if flag is None else flag != int(value)
        if contrary:
            return {}
    return {value: float(value) for value in ("0", "1") if value in said and said[value] is None}


def read_by_number(column: str, labels: Mapping[str, str]) -> str:
    return (
        f"the labels of {column} are not understood, so it was read by its numbers: {with_label('1', labels)} as yes, "
        f"and {with_label('0', labels)} as no. If that is right, say so with {codes_line(column, yes='1', no='0')}. "
        "If not, swap them."
    )


def _of_label(value: str, label: str, names: Sequence[str]) -> float | None:
    """Stata's numlabel puts the value before its label. In a column `tested`, 1 may be labelled Tested."""
    text = re.sub(rf"^\W?{re.escape(value)}\W+(?=\w)", "", label.strip())
    if (flag := parse_flag(text)) is not None:
        return flag
    if value in ("0", "1") and column_key(text) in ["not_" * (value == "0") + column_key(n) for n in names]:
        return float(value)
    return math.nan if column_key(text) in GAPS else None


def with_label(cell: str, labels: Mapping[str, str]) -> str:
    return (cell[:60] or "empty") + (f" ({labels[cell][:60]})" if cell in labels else "")


def not_a_flag(
    column: str, counts: Counter[str], known: Mapping[str, float], labels: Mapping[str, str], gaps: bool
) -> str:
    """The rest of a sentence about a cell that is not understood. It offers to drop only what may be a gap."""
    filled = [cell for cell in counts if cell in known or not is_missing(cell)]
    cell, *others = [cell for cell in filled if cell not in known]
    values = some(
        f"{with_label(each, labels)} in {counts[each]:,} row{'s' * (counts[each] > 1)}"
        for each in sorted(filled)
    )
    rare = {0, 1} <= set(known.values()) and 5 * counts[cell] <= counts.total()
    gap = gaps and not others and (rare or cell in map(str, (9, *GAP_CODES)))
    return (
        f"which is not understood as yes or no. The column has {values}. "
        + f"If {cell[:60]} means unknown or untested, write {codes_line(column, missing=cell)}. " * gap
        + f"Say what each {'value or label' if labels else 'value'} means in "
        f"codes = {{ {toml_key(column)} = {{ yes = [...], no = [...]{', missing = [...]' * gaps} }} }}"
    )
