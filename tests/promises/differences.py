"""Every program of the corpus whose answer today is not the one that a release gave."""

from typing import Any, NamedTuple

from tests.promises.corpus import REFUSED

BROKEN: set[str] = set()
"""0.1.0 answered these rightly, and 0.2.0 did not. Each must fail until it is mended and taken out of this set.
If 0.2.0 gave a wrong number, and did not just refuse, it then needs a correction below."""


class Correction(NamedTuple):
    """The release that corrected a result, words from its row of CHANGELOG.md, and the right answer."""

    release: str
    row: str
    right: Any


def _paired(points, total):
    return {"scale": 1, "points": points, "total": total}


CORRECTED = {
    "distributions.an_earlier_posterior": Correction(
        "0.3.0", "An earlier posterior was the prior", {"a": [0.3134748225, 0.2977790311, 0.2308780562]}
    ),
    "readers.survey_with_a_row_of_totals": Correction("0.2.0", "Totals rows", REFUSED),
    "readers.survey_with_counts_called_freq": Correction(
        "0.2.0", "A column of counts was called", [[2, 2, 0, 14], [2, 2, 1, 5], [3, 3, 2, 2]]
    ),
    "readers.survey_with_plus_and_minus": Correction(
        "0.2.0", "`-` was a result", [[2, 2, 0, 1], [2, 2, 1, 1], [3, 2, 2, 1]]
    ),
    "signatures.an_optional_argument_that_is_no_generator": Correction(
        "0.2.0", "optional second argument was not a generator", [3, 3, 3]
    ),
    "unkeyed.a_masked_array": Correction("0.2.0", "masked arrays", _paired(3, 8)),
    "unkeyed.a_sorted_column_that_keeps_its_row_numbers": Correction(
        "0.3.0", "leftover row numbers", _paired(4, 10)
    ),
    "unkeyed.order_by_month_numbers_that_start_in_autumn": Correction(
        "0.3.0", "month numbers for a season", _paired(12, 78)
    ),
    "unkeyed.frames_with_columns_in_different_orders": Correction(
        "0.2.0", "pandas objects in different orders", _paired(8, 110)
    ),
    "unkeyed.series_in_different_orders": Correction(
        "0.2.0", "pandas objects in different orders", _paired(4, 10)
    ),
}
