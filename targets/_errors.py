"""The error for data that cannot be used, and the hint that goes with a misspelt name."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_CONTROL = re.compile(r"(?!\r\n)[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Text with its control characters escaped, in a form that a study file also accepts."""
    return _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


class DataError(ValueError):
    """A table, a target or a model's input is wrong. The message names the place and the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())


def how_to_install(extra: str) -> str:
    """The sentence that installs an optional extra. It needs a checkout, since hearthfit is not on PyPI."""
    return f'In your checkout of hearthfit, run: pip install ".[{extra}]"'


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known name, or lists them all."""
    names = [str(item) for item in known]
    close = get_close_matches(str(name).lower(), [item.lower() for item in names], n=1)
    if close:
        return f"Did you mean '{next(item for item in names if item.lower() == close[0])}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def numbered_alike(name: str, found: Iterable[str]) -> list[str]:
    """The columns like a name, if there are several that differ only by a number, as in a wide table."""
    names = list(found)
    stems = [re.sub(r"\d+", "", item.lower()) for item in names]
    close = get_close_matches(name.lower(), stems, n=1)
    several = [item for item, stem in zip(names, stems, strict=True) if stem in close]
    return several if len(set(several)) > 1 else []


def missing_column(name: str, found: Iterable[str]) -> str:
    """The rest of a message about a column that is not there, with those that are."""
    names = [item[:40] for item in found if item]
    hint = suggest(name, names)
    hint = f" {hint}" if hint.startswith("Did") and not numbered_alike(name, names) else ""
    listed = (
        f" The columns are: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}." if names else ""
    )
    return f"there is no column '{name}'.{hint}{listed}"


class BadOutput(Exception):
    """One simulation's output cannot be used. `cause` is the name under which it is counted."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause
