"""What a file's value labels say about a column of numbers."""

import math
import re
from collections.abc import Mapping, Sequence

from targets._tables.cells import plain_number
from targets._tables.flags import known_flags, with_label
from targets._tables.mapping import codes_line


def labelled_gaps(labels: Mapping[str, str], names: Sequence[str]) -> dict[str, float]:
    """NaN for each value whose label calls it missing. `names` are the column's."""
    return {cell: flag for cell, flag in known_flags(list(labels), labels, names).items() if math.isnan(flag)}


def stated_numbers(
    column: str, cells: Sequence[str], labels: Mapping[str, str], *, counts: bool
) -> tuple[dict[str, str], str]:
    """The text to read in place of some cells, and any doubt. Stata's encode numbers 2019 and 2020 as 1 and 2.

    A label that only begins with a number, as "2 people" does, is taken for it only among `counts`.
    """
    stated = {cell: labels[cell] for cell in cells if cell in labels}
    if any(plain_number(label) not in (None, plain_number(cell)) for cell, label in stated.items()):
        return stated, ""
    # Stata's numlabel puts the value before its label.
    starts = {
        c: re.match(r"(\d+(?:\.\d+)?)(?!,?\d)(.*)", text.removeprefix(f"{c}. ")) for c, text in stated.items()
    }
    numbers = {cell: found[1] for cell, found in starts.items() if found}
    cell = next((cell for cell in numbers if float(numbers[cell]) != plain_number(cell)), None)
    if cell is None:
        return {}, ""
    bands = any(re.search(r"\d", found[2]) for found in starts.values() if found)
    taken = counts and not bands and len(set(numbers.values())) == len(cells)
    read = numbers if taken else {each: each for each in stated}
    how = "label" if taken else "code"
    line = codes_line(column, **{meant: [each] for each, meant in sorted(read.items())})
    return numbers if taken else {}, (
        f"{column} is {with_label(cell, labels)}, which was read as {read[cell]}, by its {how}. "
        f"If that is right, say so with {line}. If not, put each code's meaning before it there."
    )
