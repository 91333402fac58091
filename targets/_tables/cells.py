"""The spellings of numbers, truth values and gaps in a table's cells."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "-", "\u2013", "\u2014"})
DASHES = frozenset({"-", "\u2013", "\u2014"})
_TRUE = re.compile(r"1([.,]0+)?|t(rue)?|y(es)?|pos|(sero)?positive|\+(ve)?|detected|reactive|checked")
_FALSE = re.compile(
    r"0([.,]0+)?|f(alse)?|no?|neg|(sero)?negative|\u2212|-ve|not detected|non[- ]?reactive|unchecked"
)
_RAISED = re.compile("([\u00b2\u00b3\u00b9\u00bc-\u00be\u2070-\u2089\u2150-\u215f\u2460-\u24ff]+)")
"""Superscripts, fractions and footnote marks, which normalising would turn into further digits."""
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?totals?\b.{0,30}|.{1,30} (sub-?)?total|sum|all|overall|gesamt|summe", re.I
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(\1\d{3})*(?:(?!\1)([.,])\d+)?")


def clean(cell: str) -> str:
    """A cell without stray or invisible spaces."""
    if not cell.isascii():
        parts = _RAISED.split(cell.replace("\u200b", ""))
        parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
        cell = "".join(parts)
    return cell.strip()


@lru_cache(maxsize=16_384)
def column_key(name: str) -> str:
    """What two spellings of one column name share."""
    return re.sub(r"[\s._-]+", "_", unicodedata.normalize("NFKC", clean(name)).casefold())


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def first_gap(labels: Callable[[], Iterable[str]]) -> int | None:
    """The position of the first label that is missing. Among two-letter codes, NA is one more: Namibia."""
    gap = next((at for at, cell in enumerate(labels()) if is_missing(cell)), None)
    return None if gap is None or all(re.fullmatch("[A-Z]{2}", cell) for cell in labels()) else gap


def gaps_among(labels: Iterable[str]) -> set[str]:
    """The labels of groups that are missing. 'none' is a group, as for doses, and so is NA among two-letter codes."""
    cells = set(labels)
    gaps = {cell for cell in cells if is_missing(cell) and cell.lower() != "none"}
    coded = cells != gaps and all(re.fullmatch("[A-Z]{2}", cell) for cell in cells - gaps)
    return gaps - {"NA"} if coded else gaps


def is_error(cell: str) -> bool:
    """What a spreadsheet shows for a formula that failed, or for a number too wide for its column."""
    return bool(re.fullmatch(r"#[A-Z/0\u00a1\u00bf]+[!?]|#{3,}", cell))


def parse_flag(cell: str) -> bool | None:
    word = cell.lower()
    return True if _TRUE.fullmatch(word) else False if _FALSE.fullmatch(word) else None


def words(name: str) -> list[str]:
    """The words of a column's name, without the form's sections that ODK and KoBo put before it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.rpartition("/")[2])
    return re.findall(r"[^\W_]+|#", spaced.casefold())


def plain_number(cell: str) -> float | None:
    """A finite number as a program writes it."""
    return float(cell) if _PLAIN.fullmatch(cell) and math.isfinite(float(cell)) else None


def doubtful_mark(cell: str) -> str | None:
    """The mark in a number such as 1,100, which may set off either thousands or decimals."""
    either = _EITHER.fullmatch(cell.replace("\u2212", "-"))
    return either[1] if either else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove exactly one."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell):
            if grouped := _GROUPED.fullmatch(cell):
                marks.add(grouped[3] or {".": ",", ",": "."}.get(grouped[1]))
            elif _PLAIN.fullmatch(cell.replace(",", ".").lstrip("\u2212")):
                marks.add("," if "," in cell else ".")
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None, usual_mark: str | None) -> float:
    """A finite number. `mark` is the file's proven decimal mark, `usual_mark` its format's.

    Raises ValueError with the rest of a sentence about the cell.
    """
    text = cell.replace("\u2212", "-")
    if either := _EITHER.fullmatch(text):
        if mark is None and either[1] != usual_mark:
            whole, decimal = text.replace(either[1], ""), text.replace(",", ".")
            raise ValueError(f"which could mean {whole} or {decimal}. Write it as {whole} or {decimal}0")
        text = text.replace(",", ".") if either[1] == (mark or usual_mark) else text.replace(either[1], "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError("which is not a number. Write a plain number, without units")
    return float(text)
