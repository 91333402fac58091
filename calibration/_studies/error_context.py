"""Says where in a study a bad input is."""

import contextlib
from collections.abc import Iterator

from calibration._errors import StudyError
from priors import PriorError
from targets import DataError


@contextlib.contextmanager
def about(place: object) -> Iterator[None]:
    """Put a place in front of the message of any bad input."""
    try:
        yield
    except (StudyError, DataError, PriorError) as error:
        raise StudyError(f"{place}: {error}") from None
