"""Part 3: the household trees, with what the paper leaves open fitted to the 2014 survey and the map."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import (
    UNEXPLAINED,
    UNFITTED,
    best,
    bin_labels,
    estimates_table,
    one_run_row,
    paired_bars,
    quantity,
)
from calibration._papers.studies import read_template
from results._internal import MODEL, MUTED, Row, Section, new_figure
from simulators.bangladesh import Households
from simulators.bangladesh._internal import DEMOGRAPHY
from targets.published import bangladesh as published
from targets.published.bangladesh import column

_TEMPLATE = "matlab-households"
_AUTHORS_DISTANCE = 0.067
_SMALLER_BARIS, _FEWER_BIRTHS, _NULL = (
    "smaller baris",
    "the authors' release: fertility times 1.6",
    "the null",
)
_RULES: dict[str, dict[str, float]] = {
    "the paper: the eldest stays, the others leave on marriage": {"eldest_stays": 1, "move_out": 1},
    "the authors' release: every son leaves on marriage": {"eldest_stays": 0, "move_out": 1},
    "no son leaves before succession": {"move_out": 0},
    "the paper's marriage market: women stay eligible for life": {"bride_years": 100},
    _SMALLER_BARIS: {"bari_limit": 27},
    _FEWER_BIRTHS: {"fertility_scale": 1.6},
    _NULL: {name: value for name, value in UNFITTED.items() if name in DEMOGRAPHY},
}


def _observed() -> dict[str, np.ndarray]:
    tables = {
        "household_sizes": column("household-sizes", "percent_2014"),
        "ages": column("ages", "percent"),
        "contact_ages": column("contact-ages", "percent"),
    }
    return {name: 100 * values / values.sum() for name, values in tables.items()}


def _mapped_bari_size() -> float:
    """The mean size of a bari, if the trial's villages have as many baris each as those of the whole map."""
    return float(column("villages", "people").mean() * published.MAPPED_VILLAGES / published.MAPPED_BARIS)


def _distances(runs: Arrays, output: str) -> np.ndarray:
    """Total variation distance from the data, for each run."""
    return np.abs(runs[output] - _observed()[output]).sum(axis=-1) / 200


def run(session: Session) -> Reproduction:
    observed, village = _observed(), Households(**read_template(_TEMPLATE).adapter.options)
    repeats = 2 if session.quick else 20
    fit = session.fit_template(_TEMPLATE, quick={"fit.particles": 12, "fit.max_simulations": 24})
    shipped = session.simulate("populations", Households(), {}, runs=repeats)
    refitted = session.simulate("populations at the fit", Households(), best(fit), runs=2)
    variants = {"the defaults": shipped, "this run's fit": refitted} | {
        rule: session.simulate(rule, village, change, runs=repeats) for rule, change in _RULES.items()
    }
    comparison = pd.DataFrame(
        {
            "setting": name,
            "mean household": runs["household_mean"].mean(),
            "mean bari": runs["bari_mean"].mean(),
        }
        | {f"distance, {output.replace('_', ' ')}": _distances(runs, output).mean() for output in observed}
        for name, runs in variants.items()
    )
    estimates = estimates_table({"households": fit}, {})
    estimates["default"] = [DEMOGRAPHY[name].default for name in estimates["parameter"]]
    distance = _distances(shipped, "household_sizes").mean()
    people = session.simulate("population table", Households(people=True), {}, runs=1)
    table = pd.DataFrame(
        {name: people[name][0] for name in ("village", "bari", "household", "age", "female", "state")}
    )
    text = (
        f"{repeats} populations at the defaults, with their central 95%. Household sizes, ages, baris and villages "
        "were fitted; the ages of contacts were not. The table gives total variation distances from the data, "
        "and then changes one rule at a time without refitting the others."
    )
    return Reproduction(
        _rows(variants),
        [
            Section("Household structure (Figure S2)", text, _figure(shipped, table), comparison),
            Section(
                "Household estimates",
                "The defaults are an earlier result of this fit, rounded.",
                table=estimates,
            ),
        ],
        {"population": table.round({"age": 3})},
        [
            f"To match the 2014 survey, {distance:.1%} of our households would have to change size (the total "
            f"variation distance). In the authors' released model, {_AUTHORS_DISTANCE:.1%} would."
        ],
    )


def _rows(variants: dict[str, Arrays]) -> list[Row]:
    means = {name: {output: each.mean() for output, each in runs.items()} for name, runs in variants.items()}
    rows = [
        quantity(
            f"household sizes, distance from the survey, {name}",
            _AUTHORS_DISTANCE,
            "fitted",
            baseline=_distances(variants[_NULL], "household_sizes").mean(),
            source="authors' code",
        ).within_bound(each.mean(), under=_AUTHORS_DISTANCE, low=each.min(), high=each.max())
        for name in ("the defaults", "this run's fit")
        for each in [_distances(variants[name], "household_sizes")]
    ]
    both = (
        f"The map's two figures pull apart: baris of {means[_SMALLER_BARIS]['bari_mean']:.1f} people have no infant "
        f"in {means[_SMALLER_BARIS]['baris_without_infant']:.0%}."
    )
    births = (
        f"{UNEXPLAINED} The survey has {_observed()['ages'][0] / 500:.3f} in each year of age under five. "
        f"With their fertility multiplier of 1.6 we get {means[_FEWER_BIRTHS]['infant_share']:.3f}."
    )
    figures = {
        "bari_mean": quantity("people in a bari, on the map", _mapped_bari_size(), "fitted", 0.5, cause=both),
        "baris_without_infant": quantity(
            "baris with no infant, on the map", published.BARIS_WITHOUT_INFANT, "fitted", 0.005, cause=both
        ),
        "infant_share": quantity(
            "share of infants", 0.016, rounding=0.0005, cause=births, source="authors' code"
        ),
    }
    return rows + [
        one_run_row(replace(figure, baseline=means[_NULL][output]), variants["the defaults"][output])
        for output, figure in figures.items()
    ]


def _figure(runs: Arrays, people: pd.DataFrame) -> Any:
    figure, axes = new_figure(2, 3, width=10.5)
    observed = _observed()
    for ax, output, starts, name in (
        (axes[0, 0], "household_sizes", column("household-sizes", "size"), "household size"),
        (axes[0, 1], "contact_ages", column("contact-ages", "age_from"), "age of household contacts, from"),
        (axes[0, 2], "ages", column("ages", "age_from"), "age, from"),
    ):
        paired_bars(ax, bin_labels(starts), observed[output], runs[output])
        ax.set(xlabel=name, ylabel="percent")
    axes[0, 0].legend()
    census = column("villages", "people")
    axes[1, 0].plot(census, census, color=MUTED)
    axes[1, 0].loglog(census, runs["village_sizes"].T, ".", color=MODEL)
    axes[1, 0].set(xlabel="village size in the census", ylabel="simulated")
    baris = people.groupby("bari")["household"]
    for ax, counts, name in (
        (axes[1, 1], baris.size(), "people"),
        (axes[1, 2], baris.nunique(), "households"),
    ):
        ax.hist(counts, np.arange(counts.max() + 1) + 0.5, color=MODEL)
        ax.set(xlabel=f"{name} in a bari", ylabel="baris")
    axes[1, 1].axvline(_mapped_bari_size(), color=MUTED, linestyle="--", label="mean on the map")
    axes[1, 1].margins(y=0.2)
    axes[1, 1].legend(loc="upper left", fontsize=8)
    return figure
