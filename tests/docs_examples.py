"""Finds a page's examples, and holds what each prints to what the page shows and to its right answer.

An example is a `python` or `sh` block. An `output` block after it shows what it prints.
In that block, `...` stands for anything left out.
"""

import re
from typing import NamedTuple

_PARTS = re.compile(
    r"^#+ ([^\n]*)|^```(\w*)\n(.*?)^```(?:\n+```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
_NUMBER = r"(?<![\w.\[-])-?\d+(?:\.\d*)?(?![\w%-])|(?<=\[)-?\d+(?:\.\d*)?(?= )"
"""Not the digits of a name such as R0 or force[1], of a date, or of 95%."""
_DRIFT = 0.01
"""What another CPU's rounding may do to a seeded result, beyond its last digit."""


class Example(NamedTuple):
    heading: str
    language: str
    code: str
    shown: str | None


def anchor(title):
    return re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-")


def anchors(text):
    return {anchor(title) for title, *_ in _PARTS.findall(text) if title}


def examples(text):
    heading = ""
    for part in _PARTS.finditer(text):
        heading = anchor(part[1]) if part[1] else heading
        if part[2] in ("python", "sh"):
            yield Example(heading, *part.group(2, 3, 4))


def _pattern(words):
    """Spacing is free, since a table's columns follow the widths of its numbers."""
    return ".*?".join(
        r"\s*".join(map(re.escape, part.split())).join([r"\s*"] * 2) for part in words.split("...")
    )


def _last_digit(number):
    return 10.0 ** -len(number.partition(".")[2])


def compare(printed, shown, right=None):
    """The words must be the same. Both sets of numbers must be right, or with no right answer must be the same."""
    advice = f"The example printed:\n\n{printed}"
    assert shown is not None, f"Show the result in an output block. {advice}"
    pattern = r"(-?\d+(?:\.\d*)?)".join(map(_pattern, re.split(_NUMBER, shown)))
    found = re.fullmatch(pattern, printed, re.DOTALL)
    assert found, f"The page shows other words. {advice}"
    numbers = re.findall(_NUMBER, shown)
    for ours, pages, entry in zip(found.groups(), numbers, right or [None] * len(numbers), strict=True):
        digit = min(_last_digit(ours), _last_digit(pages))
        if entry is not None:
            low, high = entry if isinstance(entry, tuple) else (entry, entry)
            for number in (ours, pages):
                within = low - digit / 2 <= float(number) <= high + digit / 2
                assert within, f"{number} is not right: it should be from {low:.4g} to {high:.4g}. {advice}"
        else:
            allowed = _DRIFT * abs(float(pages)) + digit * ("." in pages)
            assert abs(float(ours) - float(pages)) <= allowed, f"The page shows {pages}. {advice}"
