"""Part 2: base fertility and the parity factor, by PMC-ABC on a cohort of 10,000 women."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import (
    UNDER_ITS_PRIOR,
    UNEXPLAINED,
    WIDER,
    best,
    bin_labels,
    estimate_row,
    estimates_table,
    other_priors,
    paired_bars,
    prior_cause,
    published_pmc,
    quantity,
)
from calibration._papers.studies import template_priors
from calibration._studies.study_edits import Edit
from priors.published import bangladesh as priors
from results import Result
from results._internal import DATA, MODEL, MUTED, REFERENCE, Row, Section, new_figure
from simulators.bangladesh import Fertility
from simulators.bangladesh._internal import FERTILITY, defaults
from targets import Target
from targets._internal import TargetSet
from targets.published.bangladesh import column

_TEMPLATE = "matlab-fertility"
_WOMEN = {2014: "married", 2004: "all"}  # The 2004 survey is tabulated for all women only.
_PRIORS = {"published priors": template_priors(_TEMPLATE), "wide priors": priors.WIDE_FERTILITY}
_FREE = ("A", "B", "E", "parity_floor")  # The priors pin C and D.
_AS_PRINTED = "wide priors, target as printed"


def targets(year: int) -> list[Target]:
    """The target as the paper prints it, in four age groups."""
    women = _WOMEN[year]
    children = column("children-ever-born", f"{women}_{year}").reshape(4, -1)
    return [
        Target(f"children_{women}", children, "kl", smoothing=1),
        Target("rates", column("fertility-rates", f"rate_{year}"), "kl", smoothing=1),
    ]


def _fit(session: Session, year: int, kind: str) -> Result:
    edits = [] if kind == "published priors" else [other_priors(WIDER, priors.WIDE_FERTILITY)]
    if year != 2014:
        survey = {"targets.1.data": f"children-{year}.csv", "targets.2.column": f"rate_{year}"}
        edits.append(Edit(f"The survey of {year}.", survey))
    if kind == _AS_PRINTED:
        printed = {
            "simulator.options.conventions": None,
            "targets.1.output": "children_married",
            "targets.1.data": "children.csv",
        }
        edits.append(Edit("As the paper prints it: married women, in four age groups.", printed))
    return published_pmc(session, _TEMPLATE, f"Fertility in {year}, {kind}", *edits)


def _rows(fits: dict[tuple[int, str], Result]) -> list[Row]:
    rows = []
    for kind, name in product(_PRIORS, _FREE):
        value, prior = FERTILITY[name].default, _PRIORS[kind][name]
        wide = fits[2014, "wide priors"].parameters[name]
        cause = prior_cause(prior, value, wide) if kind == "published priors" else UNEXPLAINED
        published = quantity(f"fertility 2014, {kind}: {name}", value, cause=cause)
        row = estimate_row(fits[2014, kind], name, prior, published)
        rows.append(row if kind == "published priors" else row.uncounted(UNDER_ITS_PRIOR))
    return rows


def run(session: Session) -> Reproduction:
    kinds = [*((2014, kind) for kind in (*_PRIORS, _AS_PRINTED)), (2004, "published priors")]
    fits = {key: _fit(session, *key) for key in kinds}
    points = {key: best(fit) for key, fit in fits.items()}
    points[2014, "published values"] = defaults(FERTILITY)
    runs = {
        (year, kind): session.simulate(f"fertility {year} at {kind}", Fertility(), point, runs=50)
        for (year, kind), point in points.items()
    }
    table = estimates_table(
        {f"{year}, {kind}": fit for (year, kind), fit in fits.items()}, defaults(FERTILITY)
    )
    table.loc[table["fit"].str.startswith("2004"), "published"] = np.nan
    summary = pd.DataFrame(
        {"survey": year, "at": kind, "KL distance": _distance(session, year, each)}
        | {"children per woman": each["total_fertility"].mean()}
        for (year, kind), each in runs.items()
    )
    text = (
        "Bars are the fits under the published priors. The distance compares only the shape of the rates, so the "
        "level of fertility comes from the children already born. The table's distances are to the target as printed."
    )
    ridge = (
        "The paper says that it fits married women in four age groups. The authors' release fits all women at "
        "ages 19, 24 and 29, and so do these fits unless they say otherwise. The choice moves parity_floor. "
        "A, B and E trade off against each other, so one may differ where the curves agree."
    )
    return Reproduction(
        _rows(fits),
        [
            Section("Fertility (Figure S7, E to N)", text, _figure(runs), summary),
            Section("Fertility estimates", ridge, table=table[table["parameter"].isin(_FREE)]),
        ],
    )


def _distance(session: Session, year: int, runs: Arrays) -> float:
    printed = TargetSet(targets(year))
    return float(printed.distance(printed.record(runs, session.rng("fertility"), batch=True)).mean())


def _figure(runs: dict[tuple[int, str], Arrays]) -> Any:
    figure, axes = new_figure(2, 5, width=11.5)
    ages = column("fertility-rates", "age_from") + 2.5
    for row, year in zip(axes, _WOMEN, strict=True):
        children, rates = targets(year)
        simulated = runs[year, "published priors"][children.output]
        for group, ax in enumerate(row[:4]):
            observed, ours = children.observed[group], simulated[:, group]
            paired_bars(
                ax, bin_labels(np.arange(11)), observed / observed.sum(), ours / ours.sum(1, keepdims=True)
            )
            ax.set(title=f"{year}, {_WOMEN[year]}, {15 + 5 * group}-{19 + 5 * group}", xlabel="children")
        row[0].set_ylabel("share of women")
        row[4].plot(ages, rates.observed, "o", color=DATA)
        for kind, colour in (
            ("published priors", MODEL),
            ("wide priors", MUTED),
            ("published values", REFERENCE),
        ):
            if (year, kind) in runs:
                row[4].plot(ages, runs[year, kind]["rates"].mean(axis=0), color=colour, label=kind)
        row[4].set(title=f"{year}, births per 1,000", xlabel="age")
    axes[0, 0].legend()
    figure.legend(*axes[0, 4].get_legend_handles_labels(), loc="outside lower right", ncols=3)
    return figure
