"""The error for a wrong prior, and the tests that raise it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real


class PriorError(ValueError):
    """A prior or a constraint is wrong. The message names it and the cause."""


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise PriorError(problem)


@contextmanager
def about(name: object) -> Iterator[None]:
    """Put a parameter's name before any error."""
    try:
        yield
    except PriorError as error:
        raise PriorError(f"{name}: {error}") from None
