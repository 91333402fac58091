"""Turns the labels of groups of people into the endings of parameters' names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

_SIGNS = {"<=": "up to", "\u2264": "up to", ">=": "from", "\u2265": "from", "<": "under", ">": "over"}
_BETWEEN_WORDS = re.compile(r"(?<=\S)[\s_\-\u2010-\u2015]+(?=\S)")


def group_name(label: str) -> str:
    """A group's label as it can stand in a parameter's name: '<5' is under_5, and '65+' is 65_plus."""
    return _named(label, lambda symbol: " ")


def group_names(labels: Iterable[str]) -> dict[str, str]:
    """A name for each label. Two share one only if they differ by no more than case and spacing.

    Where dropping their symbols would merge two, as in A and A-, the symbols are spelled out.
    """
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    for label in labels:
        alike[group_name(label)][label] = _named(label, lambda symbol: unicodedata.name(symbol, "").lower())
    return {
        label: spelled if len(set(full.values())) > 1 else name
        for name, full in alike.items()
        for label, spelled in full.items()
    }


def _named(label: str, spell: Callable[[str], str]) -> str:
    text = re.sub(r"^[-\u2212](?=[\d.]+$)", "minus ", str(label).lower())
    for sign, word in (_SIGNS | {"+": "plus"}).items():
        text = text.replace(sign, f" {word} ")
    text = _BETWEEN_WORDS.sub(" ", re.sub(r"^(\d+)\.0$", r"\1", text))
    # Vowel signs and accents are marks, which Python does not count as letters.
    kept = (c if c == " " or unicodedata.category(c)[0] in "LMN" else f" {spell(c)} " for c in text)
    return re.sub(r"[ -]+", "_", "".join(kept).strip())
