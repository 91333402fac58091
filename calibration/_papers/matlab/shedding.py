"""Scores the fitted model against the trial's own data: the share of stool samples with the virus."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.matlab.common import quantity
from results._internal import Row, Section
from targets.published.bangladesh import column

# The take of the vaccine, the weeks in which it is passed on most, and the tail.
_PERIODS = {"week 1": (1, 1), "weeks 2 to 5": (2, 5), "weeks 6 to 22": (6, 22)}
_NOTE = "That is the exact binomial 95% interval of the trial's share. It takes a person's samples to be independent."
_TEXT = (
    "The share of stool samples with the virus, in percent. Ours is the multiscale model at our refitted rates, "
    "and the trivial model has no transmission. A value agrees if it lies in the exact binomial 95% interval of "
    "the trial's share, and a star marks one that does not. The rates were fitted to these data, so this measures "
    "the fit and tests no prediction. Cohorts 1, 4 and 7 were dosed, so their shedding depends little on the rates."
)


def rows(ours: Arrays, null: Arrays) -> list[Row]:
    """A row for each cohort and period. Each week counts by its samples, in the model as in the trial."""
    cohorts, weeks, tested, positive = (
        column("trial-shedding", name) for name in ("cohort", "week", "tested", "shedding")
    )
    scored = []
    for cohort in np.unique(cohorts):
        for period, (first, last) in _PERIODS.items():
            chosen = (cohorts == cohort) & (first <= weeks) & (weeks <= last)
            seen = binomtest(int(positive[chosen].sum()), int(tested[chosen].sum()))
            shares, nulls = (
                np.average(runs["raw_prevalence"][:, chosen], axis=1, weights=tested[chosen])
                for runs in (ours, null)
            )
            low, high = np.percentile(shares, [2.5, 97.5])
            observed = quantity(
                f"shedding in the trial, cohort {cohort:g}, {period}",
                seen.statistic,
                "fitted",
                note=_NOTE,
                baseline=nulls.mean(),
                group="the trial's shedding",
            )
            scored.append(
                observed.within_published_interval(shares.mean(), *seen.proportion_ci(), low=low, high=high)
            )
    return scored


def report(ours: Arrays, null: Arrays) -> Reproduction:
    scored = rows(ours, null)
    table = pd.DataFrame(
        {
            "samples": row.quantity.partition(", ")[2],
            "the trial": f"{100 * row.published:.2f}",
            "ours": f"{100 * row.ours:.2f}" + " *" * (row.verdict == "differs"),
            "trivial model": f"{100 * row.baseline:.2f}" + " *" * (row.baseline_verdict == "differs"),
        }
        for row in scored
    )
    return Reproduction(scored, [Section("How well the trial's shedding is fitted", _TEXT, table=table)])
