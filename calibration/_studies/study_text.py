"""What the studies that `init --survey` writes share: their flags, their text, and the account of what was assumed."""

import json
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from calibration._errors import StudyError
from targets import DataError
from targets._internal import Reading, gathering


def parse_flags(flags: Mapping[str, str | None]) -> dict[str, Any]:
    """The tables that were given as TOML, such as `columns` and `codes`."""
    return {key: _inline_table(key, text) for key, text in flags.items() if text is not None}


@contextmanager
def reading_survey(flags: Mapping[str, str | None]) -> Iterator[list[Reading]]:
    """Gather what is read. An error that suggests a line for the study names the flag that gives it."""
    try:
        with gathering() as readings:
            yield readings
    except DataError as error:
        keys = [key for key in flags if f"{key} = {{" in str(error)]
        hints = [f"With init, give that as --{key} '{{ ... }}'." for key in keys]
        raise StudyError(" ".join([str(error), *hints])) from None


def account(readings: Sequence[Reading], assumed: Sequence[str]) -> list[str]:
    """The lines that say what was read and assumed."""
    return [
        *(line for reading in readings for line in reading.lines()),
        *(_wrapped(f"Warning: {each}", "") for reading in readings for each in reading.warnings),
        "Assumed (each is a line of study.toml):",
        *(_wrapped(each, "  - ") for each in assumed),
    ]


def _wrapped(text: str, mark: str) -> str:
    indent = " " * max(len(mark), 2)
    return textwrap.fill(text, 100, initial_indent=mark, subsequent_indent=indent, break_on_hyphens=False)


def _inline_table(key: str, text: str) -> Any:
    """From the table alone, or the whole line that an error suggests."""
    try:
        return tomllib.loads(text if re.match(rf"\s*{key}\s*=", text) else f"{key} = {text}")[key]
    except tomllib.TOMLDecodeError as error:
        raise StudyError(
            f"--{key} is not a TOML table ({error}). Write it as in "
            """--columns '{ household = "hh" }' or --codes '{ positive = { yes = 1, no = 2 } }'."""
        ) from None


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)
