"""Calibrates the rates to what is public, and scores the seroprevalence that results."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.session import UNEXPLAINED
from calibration._papers.stamford_hill.setup import SHARES, STUDY, Setup, priors_for
from calibration._papers.studies import read_template, template_targets
from calibration._studies.templates import template_files
from results import Result
from results._internal import Quantity, Row, quantiles
from simulators.bipartite._internal import layout_of
from targets.published import stamford_hill as published

_TEMPLATE = "stamford-hill"
RULES = tomllib.loads(Path(template_files(_TEMPLATE)["rules.toml"]).read_text("utf-8"))
_AGES = {"under_5": "under 5", "secondary_age": "of secondary-school age", "adults": "of adults"}
_SEXES = {
    "males": published.SEROPREVALENCE.value,
    "females": published.SEROPREVALENCE.value,
    "men": published.SEROPREVALENCE_BY_AGE["adults"],
    "women": published.SEROPREVALENCE_BY_AGE["adults"],
}
"""The supplement finds no marked difference between the sexes in the survey, so each is held to the figure for both."""
_PRIOR_RATIO = (0.05, 20)
"""The central 95% of the ratio of two uniform priors."""
_Z = 1.96


def calibrate(setup: Setup) -> Result:
    """The fit behind the tables."""
    quick = {"simulator.options.networks": setup.networks, "fit.particles": 48, "fit.max_simulations": 4000}
    return setup.session.fit_template(_TEMPLATE, quick=quick, own=True)


def fit_figures(
    setup: Setup,
    label: str,
    *,
    infection: Mapping[str, Any] | None = None,
    shares: bool = True,
    **options: Any,
) -> Result:
    """A small version of that fit, for other rules, another network or no shares."""
    particles, budget = (24, 800) if setup.session.quick else (64, 7_000)
    study, infection = read_template(_TEMPLATE), infection or {}
    return setup.session.fit(
        f"public figures, {label}",
        setup.ensemble(
            rules=RULES | {"infection": infection},
            network_size=study.adapter.options["network_size"],
            **options,
        ),
        priors_for(_TEMPLATE, infection),
        [each for each in template_targets(_TEMPLATE) if shares or each.output not in SHARES],
        method=study.fit.method,
        second_stage=shares,  # Without them, the first stage is too loose to centre the second's priors.
        particles=particles,
        quantile=study.fit.quantile,
        max_simulations=budget,
    )


def _error(figure: published.Estimate) -> float:
    return (figure.high - figure.low) / (2 * _Z)


def _by_age(setup: Setup) -> dict[str, published.Estimate]:
    return {"attack_rate": published.SEROPREVALENCE} | _with_intervals(setup, published.SEROPREVALENCE_BY_AGE)


def _with_intervals(setup: Setup, percents: Mapping[str, float]) -> dict[str, published.Estimate]:
    """Give each group's output a binomial interval, for its part of the people whom the survey tested."""
    groups, figures = layout_of(setup.model(rules=RULES)).groups, {}
    for group, percent in percents.items():
        margin = _Z * math.sqrt(percent * (100 - percent) / max(published.TESTED * groups[group].mean(), 1))
        figures[f"attack_rate_{group}"] = published.Estimate(percent, percent - margin, percent + margin)
    return figures


def seroprevalence(setup: Setup, fit: Result) -> Reproduction:
    figures = _by_age(setup) | _with_intervals(setup, _SEXES)
    runs = setup.simulate("seroprevalence", fit, list(figures), rules=RULES)
    rows = {output: _score(setup, output, figure, runs[output]) for output, figure in figures.items()}
    missed = [output for output, row in rows.items() if row.verdict == "differs"]
    freed: Arrays = {}
    if missed and setup.synthetic:
        without = fit_figures(setup, "without the shares", shares=False)
        freed = setup.simulate("seroprevalence without the shares", without, missed, rules=RULES)
    for output in missed:
        cause = UNEXPLAINED
        if freed and (other := _score(setup, output, figures[output], freed[output])).verdict == "agrees":
            cause = (
                f"On this network it conflicts with the paper's shares of transmission: refitted without them, it "
                f"is {other.ours:.1f} and agrees."
            )
        rows[output] = replace(rows[output], note=f"{rows[output].note} {cause}")
    males, females, men, women = (rows[f"attack_rate_{group}"].ours for group in _SEXES)
    finding = (
        f"The model infects {males:.0f}% of males and {females:.0f}% of females, and among adults {men:.0f}% and "
        f"{women:.0f}%. The survey found no marked difference. The paper's own fit also left one, although both fits "
        "penalise it."
    )
    return Reproduction(rows=[*rows.values(), _women_row(setup, fit)], findings=[finding])


def _score(setup: Setup, output: str, figure: published.Estimate, fractions: NDArray[np.float64]) -> Row:
    percent, group = 100 * fractions, output.removeprefix("attack_rate_")
    name = "overall" if output == "attack_rate" else _AGES.get(group, f"of {group}")
    note = "The reference is for both sexes, between which the survey found no marked difference."
    quantity = Quantity(
        STUDY,
        setup.title(f"seroprevalence {name}, %"),
        figure.value,
        "fitted",
        rounding=0.05,
        note=note if group in _SEXES else "",
    )
    if output == "attack_rate":
        low, high = np.percentile(percent, [2.5, 97.5])
        return quantity.within_published_interval(percent.mean(), figure.low, figure.high, low=low, high=high)
    our_error = percent.std(ddof=1) / math.sqrt(len(percent))
    return quantity.within_monte_carlo_error(percent.mean(), our_error, _error(figure))


def _women_row(setup: Setup, fit: Result) -> Row:
    posterior = fit.tables["posterior_stage1"]  # The second stage is narrow only because its priors are.
    ratio = posterior["beta_women"] / posterior["beta_community"]
    low, middle, high = quantiles(ratio, posterior["weight"], [0.025, 0.5, 0.975])
    return Quantity(
        STUDY,
        setup.title("women's further rate over the community rate"),
        published.WOMEN_TO_COMMUNITY_RATE,
        rounding=0.05,
        cause=UNEXPLAINED,
        baseline=1,
    ).within_our_interval(middle, low, high, prior=_PRIOR_RATIO)
