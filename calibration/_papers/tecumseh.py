"""Influenza in the households of Tecumseh, Michigan.

The household model has an exact likelihood, so the fit can be held against the exact posterior.
"""

from typing import Any

import numpy as np
import pandas as pd

from calibration._papers import Reproduction, Session
from calibration._papers.opening import Main, Opening
from calibration._papers.studies import template_priors
from results import Result
from results._internal import Quantity, Row, Section, mean_and_sd, normalised
from simulators.households import final_size_distribution
from targets import Survey
from targets._internal import positive_chances
from targets.published import tecumseh as published

STUDY = "tecumseh"
NAMES = ("outside_risk", "beta_household")
STUDIES = ("tecumseh", "tecumseh-haber")
PRIORS = template_priors("tecumseh")
GAMMA = PRIORS["gamma"]
_GRID = 121
_QUICK = {"fit.particles": 500, "fit.max_simulations": 10_000}


def opening(session: Session) -> Opening:
    return Opening(
        "How much influenza do people catch at home, and how much outside it? (Haber, Longini and Cotsonis 1988)",
        "We fitted their model to their table of households, by simulation alone. The estimates of outside_risk "
        "and beta_household are from a second fit, to a larger survey of the town, which we check against the "
        "exact answer.",
        "has no transmission at home",
        [
            Main("Chance of infection outside the home", "community risk", "{:.1%}"),
            Main("Chance that a case infects a given housemate", "secondary attack rate", "{:.1%}"),
        ],
    )


def run(session: Session) -> Reproduction:
    fit = session.fit_template("tecumseh", quick=_QUICK, own=True)
    haber = session.fit_template("tecumseh-haber", quick=_QUICK)
    exact = exact_posterior(published.POOLED)
    comparison = pd.DataFrame([_against_exact(name, fit, exact) for name in NAMES])
    text = (
        "The final sizes of this model can be computed exactly, which gives the true posterior without simulation. "
        "The fit never sees it: it has only the simulator and the survey."
    )
    return Reproduction(
        rows=[row for name in NAMES for row in _exact_rows(name, fit, exact)] + _haber_rows(haber),
        sections=[Section("Against the exact posterior", text, table=comparison)],
        tables={"exact": exact},
        findings=[
            "outside_risk is the chance that a person is infected from outside the household in one season. "
            f"beta_household is the daily rate of transmission within it, with infections lasting {1 / GAMMA:g} days.",
            "The data are 567 households from the serosurvey of Monto and colleagues (1977-78 and 1980-81), "
            "as tabulated by Addy, Longini and Haber (1991).",
        ],
        fit=fit,
    )


def exact_posterior(survey: Survey, sensitivity: float = 1.0, specificity: float = 1.0) -> pd.DataFrame:
    """The posterior under the uniform priors, on a grid that closes in on it."""
    limits = [PRIORS[name].bounds for name in NAMES]
    for _ in range(3):
        steps = [(high - low) / _GRID for low, high in limits]
        axes = [low + step * (np.arange(_GRID) + 0.5) for (low, _), step in zip(limits, steps, strict=True)]
        risk, beta = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        infected = {
            size: final_size_distribution(size, risk, beta, GAMMA) for size in np.unique(survey.size).tolist()
        }
        log_likelihood = sum(
            households
            * np.log(infected[size] @ positive_chances(size, tested, sensitivity, specificity)[positive])
            for size, tested, positive, households in zip(
                survey.size, survey.tested, survey.positive, survey.households, strict=True
            )
        )
        weight = normalised(np.exp(log_likelihood - np.max(log_likelihood)))
        kept = weight > 1e-6 * weight.max()
        limits = [
            (max(values[kept].min() - step, low), min(values[kept].max() + step, high))
            for values, step, (low, high) in zip((risk, beta), steps, limits, strict=True)
        ]
    return pd.DataFrame({"outside_risk": risk, "beta_household": beta, "weight": weight})


def _against_exact(name: str, fit: Result, exact: pd.DataFrame) -> dict[str, Any]:
    mean, sd = mean_and_sd(exact[name], exact["weight"])
    found = fit.parameters[name]
    return {
        "parameter": name,
        "fitted mean": found["mean"],
        "exact mean": mean,
        "difference, in exact sds": round((found["mean"] - mean) / sd, 2),
        "fitted sd": found["sd"],
        "exact sd": sd,
        "ratio of sds": round(found["sd"] / sd, 2),
    }


def _exact_rows(name: str, fit: Result, exact: pd.DataFrame) -> list[Row]:
    mean, sd = mean_and_sd(exact[name], exact["weight"])
    found, size = fit.parameters[name], fit.info["details"]["effective_sample_size"]
    note = "The reference is the exact posterior, computed here."
    cause = "ABC is approximate, and this rule allows only for the Monte Carlo error of the particles."
    return [
        Quantity(
            STUDY, f"{name}: posterior mean", mean, note=note, cause=cause, source="exact"
        ).within_monte_carlo_error(found["mean"], found["sd"] / size**0.5),
        Quantity(
            STUDY, f"{name}: posterior sd", sd, note=note, cause=cause, source="exact"
        ).within_monte_carlo_error(found["sd"], found["sd"] / (2 * size) ** 0.5),
    ]


def _haber_rows(fit: Result) -> list[Row]:
    """Score the fit against Haber et al. In the null, the community risk is the share infected."""
    survey = published.HABER
    infected = float(survey.positive @ survey.households / (survey.size @ survey.households))
    compared = [
        ("community risk", published.HABER_COMMUNITY_RISK, fit.parameters["outside_risk"], infected),
        (
            "secondary attack rate",
            published.HABER_SECONDARY_ATTACK_RATE,
            fit.info["derived"]["pair_risk"],
            0.0,
        ),
    ]
    note = (
        "Their model: a fixed period and no division by size. Their secondary attack rate is our pair risk."
    )
    return [
        Quantity(
            STUDY,
            f"{name}, on the table of Haber et al. (1988)",
            value,
            rounding=0.0005,
            note=note,
            baseline=null,
            kind="parameter",
        ).within_published_interval(
            found["estimate"],
            value - 1.96 * error,
            value + 1.96 * error,
            low=found["low"],
            high=found["high"],
        )
        for name, (value, error), found, null in compared
    ]
