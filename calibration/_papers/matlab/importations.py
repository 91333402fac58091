"""One infected infant, some years after type 2 vaccination has stopped."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import (
    NO_TRANSMISSION,
    PLOT_ERROR,
    UNFITTED,
    outbreak,
    quantity,
    share_error,
)
from results._internal import MUTED, REFERENCE, Row, Section, new_figure

YEARS = {"sabin2": (0, 1, 5, 10, 20), "wild": (0, 10)}  # Those of Figures S5 and S6.
SCORED_YEAR = 5
LARGE_DAYS = 300  # The authors call an outbreak large if it lasts longer.
_MIXINGS = ("multiscale", "mass-action")
_THEIR_RUNS = 100  # Not stated. A share of 61% cannot come from their usual 30.
_INFERRED = "Whole-year ages in year 5, and a first case aged 0 or 1, were inferred from the authors' plots."

Traces = dict[tuple[str, str, int], Arrays]


def large(runs: Arrays) -> np.ndarray:
    return runs["last_day"] > LARGE_DAYS


def traces(session: Session, year: int) -> Traces:
    """Ten years of each kind of importation that the paper draws for that year."""
    found = {}
    for strain, mixing in product(YEARS, _MIXINGS):
        if year in YEARS[strain]:
            costly = (strain, mixing) == ("wild", "mass-action")  # Nearly all of these last the ten years.
            found[strain, mixing, year] = session.simulate(
                f"{strain}, {mixing}, year {year}",
                outbreak(session, year, strain=strain, mixing=mixing),
                {},
                runs=4 if session.quick else 10 if costly else 50,
            )
    return found


def scored(session: Session) -> Reproduction:
    def run(name: str, runs: int, params: dict[str, float], **options: Any) -> Arrays:
        model = outbreak(session, SCORED_YEAR, **options)
        return session.simulate(
            f"importations, {name}", model, params, runs=runs // (5 if session.quick else 1)
        )

    wild: dict[str, Any] = {"strain": "wild", "years": 3}
    sabin: dict[str, Any] = {"mixing": "mass-action", "years": 1}
    ours = run("wild", 300, {}, **wild), run("Sabin 2", 600, {}, **sabin)
    null = [
        run(f"{name}, the null", 100, NO_TRANSMISSION, population=UNFITTED, populations=1, **options)
        for name, options in (("wild", wild), ("Sabin 2", sabin))
    ]
    rows = [
        _share_row("sabin2, mass-action", 0.10, ours[1], null[1]),
        _share_row("wild, multiscale", 0.61, ours[0], null[0]),
        _median_row(session, "last_day", 516, 0.5, ours[0], null[0]),
        _median_row(session, "peak_shedders", 10_000, PLOT_ERROR * 10_000, ours[0], null[0]),
    ]
    finding = (
        f"If wild virus is imported {SCORED_YEAR} years after vaccination stops, it lasts over {LARGE_DAYS} days in "
        f"{rows[1].ours:.0%} of our runs and {rows[1].published:.0%} of the authors'. We tuned the age of the first "
        "case to that."
    )
    return Reproduction(rows, findings=[finding])


def _share_row(kind: str, share: float, ours: Arrays, null: Arrays) -> Row:
    name, found = f"large outbreaks from one importation: {kind}, year {SCORED_YEAR}", large(ours)
    published = quantity(name, share, "fitted", 0.005, _INFERRED, baseline=large(null).mean())
    return published.within_monte_carlo_error(
        found.mean(), share_error(found.mean(), len(found)), share_error(share, _THEIR_RUNS)
    )


def _median_row(
    session: Session, output: str, value: float, rounding: float, ours: Arrays, null: Arrays
) -> Row:
    values, nulls = (runs[output][large(runs)] for runs in (ours, null))
    published = quantity(
        f"large wild outbreaks, year {SCORED_YEAR}: median {output.replace('_', ' ')}",
        value,
        "fitted",
        rounding,
        _INFERRED,
        baseline=np.median(nulls) if len(nulls) else np.nan,
    )
    if not len(values):
        return published.within_monte_carlo_error(np.nan, 0)
    errors = (
        np.median(session.rng(output).choice(values, (1000, count)), axis=1).std()
        for count in (len(values), round(0.61 * _THEIR_RUNS))
    )
    return published.within_monte_carlo_error(np.median(values), *errors)


def figures(runs: Traces) -> Reproduction:
    text = (
        "One child aged 0 or 1 is infected, at the authors' rates: 19 contacts a day for mass action. "
        "Coloured traces still have shedders after ten years."
    )
    titles = {"sabin2": "Sabin 2 importations (Figure S5)", "wild": "Wild importations (Figure S6)"}
    return Reproduction(
        sections=[
            Section(titles[strain], text, _figure(runs, strain), _outcomes(runs, strain)) for strain in YEARS
        ]
    )


def _outcomes(runs: Traces, strain: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "mixing": mixing,
            "year": year,
            "runs": len(each["infections"]),
            "median infections": np.median(each["infections"]),
            f"share lasting over {LARGE_DAYS} days": large(each).mean(),
            "share lasting ten years": each["persists"].mean(),
        }
        for mixing, year in product(_MIXINGS, YEARS[strain])
        for each in [runs[strain, mixing, year]]
    )


def _figure(runs: Traces, strain: str) -> Any:
    figure, axes = new_figure(2, len(YEARS[strain]), width=11, height=5, sharex="col", sharey=True)
    for ax, (mixing, year) in zip(axes.flat, product(_MIXINGS, YEARS[strain]), strict=True):
        each = runs[strain, mixing, year]
        weeks = np.arange(1, each["shedders"].shape[1] + 1)
        for shedders, persists in zip(each["shedders"], each["persists"], strict=True):
            alive = shedders > 0
            colour = REFERENCE if persists else MUTED
            ax.plot(weeks[alive] * 7 / 365, shedders[alive], color=colour, linewidth=0.5, alpha=0.5)
        ax.set(title=f"{mixing}\nyear {year}", yscale="log")
    figure.supxlabel("years since the importation", fontsize=10)
    figure.supylabel("people shedding", fontsize=10)
    return figure
