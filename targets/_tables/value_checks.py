"""Values that parse, but may not mean what they say: codes for gaps, totals, and damaged identifiers."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from targets._tables.cells import DASHES
from targets._tables.mapping import codes_line

GAP_CODES = (-9, -77, -88, -99, -888, -999, -9999, 99, 888, 999, 8888, 9999, 99999, 999999)
_APART, _APART_ALONE = 3, 5
"""A code for a gap is this many times further from zero than any other value on its side.
One that occurs only once must be further, since counts have spikes."""
_ROUNDED = re.compile(r"\d([.,]\d+)?(E\+(1[1-9]|[2-9]\d)|e\+(1[6-9]|[2-9]\d))|\d{15}0+")


def about_numbers(
    column: str, values: NDArray[np.float64], labels: Mapping[str, str], totals: Mapping[int, str], gaps: bool
) -> Iterator[tuple[int, str]]:
    """The position of each doubtful value, and the doubt. `gaps` says whether the column may have any."""
    for index in sums(values, totals)[:1]:
        yield (
            index,
            f"'{totals[index]}' looks like a row of totals, but was read as data. If it is, remove it.",
        )
    others = values[~np.isin(values, GAP_CODES) & ~np.isnan(values)]
    suspects = {f"{code:.0f}": "" for code in gap_codes(values) if column != "households"}
    named = {cell: label for cell, label in labels.items() if re.fullmatch(r"-?[1-9]\d*", cell)}
    if named and not np.isin(others, [0, *map(float, named)]).all():  # Only its special values have labels.
        suspects |= {cell: f" ({label})" for cell, label in named.items() if float(cell) in values}
    for cell, label in suspects.items():
        line = codes_line(column, missing=cell)
        yield (
            int(np.argmax(values == float(cell))),
            f"{column} is {cell}{label}, which may be a code for a missing value, but was read as a number. "
            f"If it is a code, {f'write {line}' if gaps else 'correct it or remove the row'}.",
        )


def gap_codes(values: NDArray[np.float64]) -> list[float]:
    """Those of the usual codes for a gap that lie far from the other values."""
    coded = np.isin(values, GAP_CODES)
    others = values[~coded & ~np.isnan(values)]
    return [
        code
        for code, count in zip(*np.unique(values[coded], return_counts=True), strict=True)
        if len(others)
        and abs(code) > (_APART if count > 1 else _APART_ALONE) * (others * np.sign(code)).max()
    ]


def about_flags(
    column: str, cells: Sequence[str], known: Mapping[str, float], codes: Mapping[str, str]
) -> Iterator[str]:
    """`cells` are a column's distinct values once `codes` has replaced some, and `known` those that are yes or no."""
    if set(known.values()) == {True} and (dashes := DASHES.intersection(cells)):
        yield (
            f"{column} is never no, and {min(dashes)} was taken as a gap. "
            f"If it means no, write {codes_line(column, no=min(dashes))}."
        )
    numbered = {known[word]: code for code, word in codes.items() if word in known and code[:1].isdecimal()}
    for cell, flag in known.items():
        if cell[:1].isdecimal() and cell not in codes.values() and flag in numbered:
            yield (
                f"in {column}, codes makes {numbered[flag]} {'yes' if flag else 'no'}, and {cell} was read as that "
                f"too, since codes does not list it. Give {cell} its meaning there."
            )


def stray_time(times: NDArray[np.float64]) -> int | None:
    """The position of a first or last time that lies far from the rest, as one with a mistyped year does.

    It is also out of place among rows that are in order, or else further from the rest than three times their span.
    """
    distinct = np.unique(times)
    if len(distinct) < 6:
        return None
    steps = np.diff(distinct)
    for time, gap in ((distinct[0], steps[0]), (distinct[-1], steps[-1])):
        row, rest = int(np.argmax(times == time)), times[times != time]
        alone = gap > 10 * np.median(steps) and len(rest) == len(times) - 1
        out_of_place = (np.diff(rest) >= 0).all() and (np.diff(times) < 0).any()
        if alone and (out_of_place or gap > 3 * np.ptp(rest)):
            return row
    return None


def negative_code(values: NDArray[np.float64]) -> float | None:
    """For numbers that came from no file, where 99 or -9 is too likely to be meant."""
    coded = np.isin(values, [code for code in GAP_CODES if code < -9])
    others = values[~coded & ~np.isnan(values)]
    if coded.any() and len(others) and values[coded].min() < _APART * others.min():
        return float(values[coded].min())
    return None


def sums(values: NDArray[np.float64], candidates: Iterable[int]) -> list[int]:
    """Those positions whose value is the sum of all the others, or of those since the last candidate."""
    rows = sorted(candidates)
    if not rows:
        return []
    rest = np.nan_to_num(values)
    rest[rows] = 0
    whole, found = rest.sum(), []
    for before, index in zip([-1, *rows], rows, strict=False):
        parts = [whole] if len(values) - len(rows) > 1 and index in (0, len(values) - 1) else []
        parts += [rest[before + 1 : index].sum()] if index - before > 2 else []
        if any(part > 0 and abs(values[index] - part) <= 1e-9 * part for part in parts):
            found.append(index)
    # A word such as 'all' is an ordinary answer if most rows that hold it are no sums.
    return found if 2 * len(found) >= len(rows) else []


def rounded_identifier(column: str, cells: Iterable[str]) -> tuple[int, str] | None:
    """Excel shows 12 digits or more as 1.23457E+11, saves that in a CSV, and never keeps more than 15."""
    first = None
    for index, cell in enumerate(cells):
        if len(cell) > 4 and _ROUNDED.fullmatch(cell):
            first = first or (index, cell)
        elif len(cell) > 15 and cell.isdecimal():  # Long identifiers have kept their last digits.
            return None
    if first is None:
        return None
    return first[0], (
        f"{column} is {first[1]}, which looks rounded by Excel, so different ones may have merged. "
        "Export the file again with that column as text."
    )


def near_duplicates(names: Iterable[str], *, letters: bool = True) -> list[tuple[str, str]]:
    """Pairs of a rarer and a commoner name that differ by case, spacing, a stray byte or, with `letters`, a letter."""
    counts = Counter(names)

    def is_rarer(name: str, other: str) -> bool:
        """Two names that are both well used are more likely two places than a slip."""
        return counts[name] == 1 or 4 * counts[name] <= counts[other]

    alike: dict[str, list[str]] = defaultdict(list)
    for name, _ in counts.most_common():
        alike[" ".join(name.casefold().split())].append(name)
    pairs = [(name, spellings[0]) for spellings in alike.values() for name in spellings[1:]]
    seen: dict[str, str] = {}
    for key, (name, *_) in alike.items() if letters else ():
        shorter = _without_a_letter(key)
        other = next((seen[form] for form in shorter if form in seen), None)
        if other is not None and is_rarer(name, other):
            pairs.append((name, other))
        for form in shorter:
            seen.setdefault(form, name)
    if damaged := {key: rest for key in alike if (rest := without_strays(key)) != key}:
        sound = {key: names[0] for key, names in alike.items() if key not in damaged and key.isascii()}
        # The byte may also have taken a character's place.
        less_one = {key[:at] + key[at + 1 :]: name for key, name in sound.items() for at in range(len(key))}
        for key, rest in damaged.items():
            symbol = letters and not any(each.isalnum() for each in key if not each.isascii())
            other = sound.get(" ".join(rest.split())) or (less_one.get(rest) if symbol else None)
            if other and is_rarer(alike[key][0], other):
                pairs.append((alike[key][0], other))
    return list(dict.fromkeys(pairs))


def without_strays(name: str) -> str:
    """Less the one or two odd characters that a stray byte leaves in a name of plain ones."""
    if name.isascii() and name.isprintable():
        return name
    rest, strays = re.subn(r"[\x00-\x1f\x7f-\xff\u0152-\u02dc\u200b-\u2122\ufeff\ufffd]", "", name)
    return rest if strays <= 2 and rest.strip() else name


def _without_a_letter(name: str) -> list[str]:
    """The name, and what is left without one letter of a word. The A of 'School A' is no word."""
    spans = [range(*word.span()) for word in re.finditer(r"(?<!\w)[^\W\d_]{4,}(?!\w)", name)]
    return [name, *(name[:at] + name[at + 1 :] for span in spans for at in span)]
