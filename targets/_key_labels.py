"""The labels that a column of the targets' data holds, which a vector of parameters may take."""

from collections.abc import Sequence

from targets._errors import DataError, suggest
from targets._labels.inputs import text_gaps
from targets._labels.keyed import Keyed
from targets._labels.keys import as_text
from targets._tables.cells import column_key
from targets._term import Term


def labels_in(terms: Sequence[Term], column: str) -> list[str]:
    """Each once, in the order in which a plain array of outputs is paired with them.

    A key of numbers is from then on one of codes, with one output for each.
    """
    offered = [_label_columns(term) for term in terms]
    named = [
        cells for each in offered for name, cells in each.items() if column_key(name) == column_key(column)
    ]
    if not (found := [list(dict.fromkeys(cells)) for cells in named]):
        names = list(dict.fromkeys(name for each in offered for name in each))
        raise DataError(
            f"labels names the column '{column}', but no target has such labels. Name the column in a target's by "
            f"or inputs, or list the labels. {suggest(column, names) if names else ''}".strip()
        )
    if any(labels != found[0] for labels in found):
        raise DataError(
            f"the targets differ in the values of '{column}', or in their order. List the labels."
        )
    if text_gaps(found[0]) or {"nan", "NaT", "<NA>"} & set(found[0]):
        raise DataError(f"the column '{column}' has gaps, but every row needs a label. Fill them in.")
    for labels in (term._data.labels for term in terms):
        if isinstance(labels, Keyed):
            labels.take_as_codes(column)
    return found[0]


def key_labels(term: Term) -> list[str]:
    """Those of a target whose `by` is one column, in order. Any other has none."""
    labels = term._data.labels
    keys = list(labels.by_key().values()) if isinstance(labels, Keyed) else []
    return keys[0] if len(keys) == 1 else []


def _label_columns(term: Term) -> dict[str, list[str]]:
    data = term._data
    keys = data.labels.by_key() if isinstance(data.labels, Keyed) else {}
    return (
        data.unkeyed
        | {name: list(map(as_text, dict.fromkeys(cells))) for name, cells in data.inputs.items()}
        | keys
    )
