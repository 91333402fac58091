"""Identifiers that have lost digits, or that stand for a gap."""

import re
from itertools import groupby

from targets._tables.cells import column_key
from targets._tables.flags import with_label
from targets._tables.mapping import GAPS
from targets._tables.table import Table
from targets._tables.value_checks import rounded_identifier

_MOST_FORMS = 12  # With more, as among surnames or random codes, no form is the odd one out.


def _parts_of(table: Table, column: str) -> list[tuple[Table, str]]:
    """A column, or each of the file's that it was joined from."""
    parts = table._find(column).parts
    return [(table._part(at), table._header[at]) for at in parts] if len(parts) > 1 else [(table, column)]


def warn_if_rounded(table: Table, column: str) -> None:
    for part, name in _parts_of(table, column):
        if rounded := rounded_identifier(name, part._each(name)):
            table.warn(rounded[1], rounded[0])
        elif (row := table._store.extras.coarse.get(part._find(name).parts[0])) is not None:
            table.warn(
                f"{name} is {part._cell(name, row)}, but is stored as a 32-bit float, which rounds numbers above "
                "16,777,216, so different ones may have merged. Make it again from its source, as text or a double.",
                row,
            )


def require_no_labelled_gap(table: Table, column: str) -> None:
    for part, name in _parts_of(table, column):
        gaps = part._labelled_gaps(name)
        for row, cell in enumerate(part._each(name) if gaps else ()):
            if cell in gaps:
                shown = with_label(cell, part._labels(name))
                raise table.error(row, f"{name} is {shown}. Fill it in or remove the row.")


def warn_of_words(table: Table, column: str) -> None:
    """A word among numbered identifiers, written or as a label, is likelier to mean unknown than to name one."""
    part, name = _parts_of(table, column)[-1]
    labels = part._labels(name)
    forms: dict[str, str] = {}
    for cell, _ in groupby(part._each(name)):
        text = labels.get(cell, cell)
        if len(forms) <= _MOST_FORMS or text.lower() in (*GAPS, "unknown"):
            forms.setdefault("0" if text.isdecimal() else re.sub(r"\d+", "0", text), cell)
    words = [form for form in forms if "0" not in form]
    odd = 0 < len(words) < len(forms) <= _MOST_FORMS and 2 * len(words) < len(set(part._keys(name))) > len(
        forms
    )
    for cell in [forms[word] for word in words if odd or column_key(word) in (*GAPS, "unknown")][:1]:
        rows = [row for row, each in enumerate(part._each(name)) if each == cell]
        table.warn(
            f"{name} is {with_label(cell, labels)} in {len(rows):,} of the rows, and was read as an identifier like "
            "any other. If it means unknown, fill it in or remove those rows.",
            rows[0],
        )
