"""What a target's data show before any simulation: gaps, disorder, running totals and percentages."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from targets._checks import Check
from targets._comparisons.base import Comparison, Floats, Pointwise
from targets._comparisons.distances import Frequencies, Squared
from targets._comparisons.likelihoods import Independent
from targets._comparisons.wasserstein import SampleWasserstein
from targets._labels.keyed import Keyed
from targets._labels.keys import listed
from targets._labels.observed import Observed
from targets._tables.value_checks import negative_code

_CHANCE = 0.005


def about_gaps(data: Observed, comparison: Comparison, *, summarised: bool) -> list[str]:
    """Which points are left out. A table made by counting a line list has no row where the count is 0."""
    if summarised and isinstance(data.labels, Keyed):
        values = data.labels.observed.ravel()
    elif not summarised and isinstance(comparison, Pointwise):
        values = comparison.observed.ravel()
    else:
        return []
    gaps = np.flatnonzero(np.isnan(values))
    if not len(gaps):
        return []
    where = f"number {listed([str(at + 1) for at in gaps[:9]])}"
    if data.labels:
        points = data.labels.points()
        where = listed([f"{points.labels[at]} {points.panel[at]}".strip() for at in gaps[:9]])
    note = f"{len(gaps)} of {values.size} observed points are missing and left out ({where})."
    seen = np.delete(values, gaps)
    if isinstance(data.labels, Keyed) and data.labels.lacks_rows and seen.min() > 0 and not (seen % 1).any():
        note += " No count is 0, so if these have no row because nothing was seen, give each a row with 0."
    return [note]


def about_target(output: str, check: Check) -> Check:
    return replace(check, message=check.message and f"Target '{output}': {check.message}")


def about_values(
    output: str, data: Observed, comparison: Comparison, *, summarised: bool, as_likelihood: bool
) -> Iterator[Check]:
    """`as_likelihood` says that the method takes a distance for the likelihood that it implies."""
    if not isinstance(comparison, SampleWasserstein):
        yield from (about_target(output, check) for check in data.checks)
    observed, as_likelihood = comparison.observed, as_likelihood or comparison.is_likelihood
    numbers = isinstance(observed, np.ndarray) and observed.dtype.kind == "f"
    if numbers and not data.from_table and (code := negative_code(observed)):
        failure = f"Target '{output}': {code:g} was read as a number. If it marks a gap, make it NaN."
        yield Check("missing-codes", "No value is a code for a gap", "data").verdict(failure)
    if as_likelihood and isinstance(comparison, Frequencies) and _are_percentages(comparison, data.column):
        failure = (
            f"The data for '{output}' look like percentages. The likelihood takes them for counts, as if 100 had "
            "been observed, so the intervals have the wrong width. Give the counts."
        )
        yield Check("percentages", "The data are counts, not percentages", "data").verdict(failure)
    separate = isinstance(comparison, Independent | Squared) and getattr(comparison, "trials", None) is None
    if as_likelihood and separate and observed.size > 3:
        along = data.labels.time_axis if data.labels and not summarised else int(np.argmax(observed.shape))
        rows = np.moveaxis(observed, along, -1).reshape(-1, observed.shape[along])[:50]
        name = "" if summarised else f"{data.column} {output}"
        failure = (
            f"The data for '{output}' look cumulative: they never fall. The fit takes each point for an independent "
            "observation, so running totals give intervals that are far too narrow. Fit the new counts, "
            "or give the target a summary that takes differences."
        )
        totals = any(_looks_cumulative(row, name) for row in rows)
        yield Check("cumulative", "The data are not running totals", "data").verdict(totals and failure)


def _are_percentages(comparison: Frequencies, column: str) -> bool:
    counts = comparison.counts
    marked = (counts % 1).any() or re.search("percent|pct|%", column.lower())
    return bool(marked and (np.abs(counts.sum(axis=-1) - 100) <= 2).all())


def _looks_cumulative(series: Floats, name: str) -> bool:
    """Whether it never falls, and is either named as a total or too steady to be independent counts.

    Fast growth never falls either, so the test is the chance of no fall among Poisson counts of these sizes.
    """
    from scipy.stats import skellam

    series = series[~np.isnan(series)]
    rises = np.diff(series)
    if (rises < 0).any() or (rises > 0).sum() < 3 or series[0] < 0:
        return False
    if re.search(r"(?<![a-z])cum|kumul|acum|to.?date|running.?total", name.lower()):
        return True
    if (series % 1).any():
        return False
    means = np.clip(series, 1e-9, 1e9)
    return bool(skellam.sf(-1, means[1:], means[:-1]).prod() < _CHANCE)
