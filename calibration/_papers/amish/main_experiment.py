"""The reconstruction at four settings of immunity: Table 2, Figures 2 to 4 and A8, and appendix A3."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import pearsonr, spearmanr

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.amish import figures, prior_immunity, reconstruction, routes, table_2
from calibration._papers.amish.inputs import FIRST_GENERATION, Inputs
from calibration._papers.amish.table_2 import reference
from calibration._papers.session import UNEXPLAINED
from results._internal import Row, Section
from targets.published import amish as published

VARIANT = "reconstructed"
_PLACES = [
    "people_infected",
    "districts_infected",
    "source_density",
    "start_day",
    "duration",
    "district_reached",
    "weekly_prevalence",
]
# The first two set the local visits. The third had a say in which two inputs are fitted.
_FITTED_SHARES = ("within households", "between districts", "from the fully susceptible")
_ONE_MULTIPLIER = "No one multiplier of local visits gives both 74% and under 5%: see the first step."


def reconstructed(inputs: Inputs) -> Reproduction:
    model, params = inputs.model(), inputs.reconstruction.params
    runs = inputs.simulate_settings(VARIANT, params, table_2.COLUMNS + routes.OUTPUTS + _PLACES)
    count = len(runs["low/low"]["cases"])
    low, causes = runs["low/low"], dict.fromkeys(_FITTED_SHARES[:2], _ONE_MULTIPLIER)
    rows, table = table_2.score(VARIANT, runs, inputs.null, UNEXPLAINED, fitted="low/low")
    other_immunity = prior_immunity.try_repeated_exposure(inputs, VARIANT)
    rows = [*map(other_immunity.explain, rows), *_figure_rows(runs, inputs.null)]
    rows += routes.rows(VARIANT, low, lambda name: causes.get(name, UNEXPLAINED), _FITTED_SHARES)
    r0 = inputs.session.simulate(
        f"{VARIANT}, R0", model, params | FIRST_GENERATION, runs=2 * count, outputs=["secondary_infections"]
    )["secondary_infections"].mean()
    findings = [
        f"The reconstruction has {', '.join(f'{name} = {value:g}' for name, value in params.items())}, and an R0 of "
        f"{r0:.1f}.",
        f"{_held_out(runs)} No input was tuned to those results, but we had seen them, so the test is not blind.",
    ]
    unfinished = sum(np.count_nonzero(each["extinct"] == 0) for each in runs.values())
    ended = f"{unfinished} still had the virus after five years" if unfinished else "all ran to extinction"
    sections = [
        *reconstruction.sections(inputs.reconstruction),
        Section(
            "Table 2 and Figure 2, reconstructed",
            f"{' '.join(findings)} Of the {4 * count:,} runs, {ended}. {table_2.SETTING_NAMES}",
            figures.sizes(runs),
            table,
        ),
        other_immunity.section,
        Section(
            "Where outbreaks reach (Figure 3)",
            "The share of runs that infect each district.",
            figures.reach(inputs.districts, runs),
        ),
        Section("Size and density (Figure 4)", "Each dot is a run.", figures.density(runs)),
        Section(
            "Large outbreaks over time (Figure A8)",
            "Up to ten low/low runs with over 100 cases, or else the largest. Summers are shaded.",
            figures.courses(low),
        ),
        Section(
            "Who transmits, and where (appendix A3)",
            f"At low/low, {routes.finding(low)} The bars go by what the source was doing, and by the source's age.",
            figures.routes(low, model.activity_names),
        ),
    ]
    reached = {name: each["district_reached"].mean(axis=0) for name, each in runs.items()}
    tables = {"runs_fitted_inputs": table_2.as_frame(runs), "districts": inputs.districts.assign(**reached)}
    return Reproduction(
        table_2.in_group(VARIANT, rows), sections, tables, findings, inputs.reconstruction.fit.warnings
    )


def _held_out(runs: dict[str, Arrays]) -> str:
    others = list(runs.values())[1:]
    no_case, largest = (
        np.abs(np.subtract(ours, published.TABLE_2[row][1:])).max()
        for row, ours in (
            ("runs with no case", [np.mean(each["cases"] == 0) for each in others]),
            ("fraction infected, most", [each["fraction_infected"].max() for each in others]),
        )
    )
    return (
        "At the three higher levels of immunity, its share of runs with no case is off by at most "
        f"{100 * no_case:.1f} points, and its largest outbreak by {largest:.1%} of the population."
    )


def _reach_the_most_exposed(runs: Arrays) -> NDArray[np.bool_]:
    return np.asarray(runs["district_reached"][:, runs["district_reached"].sum(axis=0).argmax()] > 0)


def _figure_rows(runs: dict[str, Arrays], null: dict[str, Arrays]) -> list[Row]:
    """What the text says of Figures 2 to 4 and A8. Three rows restate the fitted column, and one set a rate."""
    shares: list[tuple[str, float, float, Callable[[Arrays], NDArray[Any]]]] = [
        ("runs infecting under 2%", 0.75, 0.025, lambda each: each["fraction_infected"] < 0.02),
        ("runs with under 10 cases", 0.70, 0.025, lambda each: each["cases"] < 10),
        ("runs with over 100 cases", 0.02, 0.005, lambda each: each["cases"] > 100),
        ("runs that reach the most exposed district", published.MOST_EXPOSED, 0.005, _reach_the_most_exposed),
    ]
    rows = []
    for name, theirs, rounding, hits in shares:
        baseline = float(hits(null["low/low"]).mean())
        quantity = reference(f"{VARIANT}, low/low: {name}", theirs, "fitted", rounding, baseline=baseline)
        rows.append(table_2.proportion(quantity, hits(runs["low/low"])))
    (rises, rho, r), (rises_in_null, _, _) = _size_and_density(runs), _size_and_density(null)
    spread = {
        setting: {name: values[each["districts_infected"] > 1] for name, values in each.items()}
        for setting, each in runs.items()
    }
    rises_once_spread, later_rho, _ = _size_and_density(spread)
    ranks = (
        "Most runs die out at once wherever they start, and they decide the ranks. Among those that reach a second "
        f"district, rho is {later_rho:.2f} and agrees."
    )
    quantity = reference(
        f"{VARIANT}: size rises with density",
        1,
        note=f"Judged by Spearman's rho, {rho:.2f}. Pearson's r is {r:.2f}.",
        cause=ranks if rises_once_spread else UNEXPLAINED,
    )
    return [*rows, table_2.claim(quantity, rises, rises_in_null)]


def _size_and_density(runs: dict[str, Arrays]) -> tuple[bool, float, float]:
    """Whether they rise together, and their two correlations. Sizes are counts, which the season cannot shift."""
    pairs = [
        np.concatenate([each[n] for each in runs.values()]) for n in ("source_density", "people_infected")
    ]
    if any(len(np.unique(values)) < 2 for values in pairs):
        return False, math.nan, math.nan
    ranked = spearmanr(*pairs)
    return bool(ranked.statistic > 0 and ranked.pvalue < 0.05), ranked.statistic, pearsonr(*pairs).statistic
