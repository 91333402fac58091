"""Infections passed on in the trial at the published rates, and which of the authors' conventions they need."""

from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import NO_TRANSMISSION, UNFITTED, quantity
from calibration._papers.matlab.likelihood import PAPER_DOSE, expected_region_events
from results._internal import Row, Section
from simulators.bangladesh import Trial
from simulators.bangladesh._internal import AUTHORS_BARIS, DEMOGRAPHY, MULTISCALE, defaults

AUTHORS, DOUBLED, NULL = "the authors' conventions", "the same at 2.5e-6 g", "the null"
_PUBLISHED = {"household": (26, 5), "bari": (387, 49), "village": (113, 17), "region": (58, 10)}
_ADOPTED = (
    "No rate was tuned to it, but the authors' dose and conventions were adopted because they closed the gap in these "
    "four counts, so it is no blind test."
)
_MAPPED_BARIS = {"bari_limit": DEMOGRAPHY["bari_limit"].default}
_TRUE_AGES = {"conventions": "true-ages"}
_VARIANTS: dict[str, tuple[dict[str, Any], dict[str, float]]] = {
    AUTHORS: ({}, {}),
    DOUBLED: ({}, {"dose": PAPER_DOSE}),
    "the same with baris as on the map": ({"population": _MAPPED_BARIS}, {}),
    "true ages, baris as on the map": (_TRUE_AGES, {}),
    "true ages, their baris": (_TRUE_AGES | {"population": AUTHORS_BARIS}, {}),
    "true ages, their baris, as many doses": (
        _TRUE_AGES | {"population": AUTHORS_BARIS},
        {"child_dosed": 0.5},
    ),
    NULL: ({"population": UNFITTED}, NO_TRANSMISSION),
}


def simulate(session: Session) -> dict[str, Arrays]:
    runs = {}
    for name, (options, params) in _VARIANTS.items():
        populations = 1 if session.quick or name == NULL else 5 if not options else 2
        usual: dict[str, Any] = {"conventions": "authors", "populations": populations}
        runs[name] = session.simulate(
            f"traces, {name}",
            Trial(**usual | options),
            defaults(MULTISCALE) | params,
            runs=30 if session.quick else 60 * populations,
        )
    return runs


def report(runs: dict[str, Arrays]) -> Reproduction:
    text = (
        "Mean and standard deviation over traces, at 1.25e-6 g a contact unless the row says otherwise. "
        "With ages in whole years every infant is newborn on the day of dosing, and sheds at the top of equation 13b."
    )
    return Reproduction(
        _rows(runs[AUTHORS], runs[NULL]),
        [Section("Infections passed on at the published rates", text, table=_table(runs))],
    )


def _table(variants: dict[str, Arrays]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {"setting": "published", "dosed": 199 + 2822}
        | {k: f"{m} ({sd})" for k, (m, sd) in _PUBLISHED.items()}
    ]
    for name, runs in variants.items():
        counts = {level: runs[f"events_{level}"] for level in _PUBLISHED}
        summary = {level: f"{each.mean():.0f} ({each.std(ddof=1):.0f})" for level, each in counts.items()}
        rows.append({"setting": name, "dosed": round(runs["dosed"].mean())} | summary)
    return pd.DataFrame(rows)


def _rows(ours: Arrays, null: Arrays) -> list[Row]:
    unrounded = f"Without the paper's rounding of its rates it is {expected_region_events(figures=9):.1f}."
    derived = quantity("prior mean of infections between villages", 54, rounding=0.5, note=unrounded)
    rows = [derived.within_monte_carlo_error(expected_region_events(), 0)]
    for level, (mean, sd) in _PUBLISHED.items():
        counts = ours[f"events_{level}"]
        low, high = np.percentile(counts, [2.5, 97.5])
        published = quantity(
            f"infections at the level of the {level}",
            mean,
            note=_ADOPTED,
            baseline=null[f"events_{level}"].mean(),
        )
        rows.append(
            published.within_published_interval(
                counts.mean(), mean - 2 * sd, mean + 2 * sd, low=low, high=high
            )
        )
    return rows
