"""The chain's fits before the trial. Each takes a table of draws from those before it, and adds its own columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibration._papers import Session
from calibration._papers.matlab import fertility, vital
from calibration._papers.studies import template_priors, template_targets
from priors import Prior, Uniform
from priors.published import bangladesh as priors
from results import Result
from results._internal import resample
from simulators import Model
from simulators.bangladesh import (
    BirthIntervals,
    Boosting,
    Exposure,
    Fertility,
    FertilityTrend,
    Households,
    InfantChallenge,
    Marriage,
    Mortality,
)
from simulators.bangladesh._internal import BOOSTING, MOTHERS, Linked
from targets import Target
from targets.published.bangladesh import column

_DRAWS = 200


def draws(session: Session) -> pd.DataFrame:
    """Joint draws of everything that decides a population. Immunity does not depend on demography."""
    demography = _linked(
        session,
        "fertility",
        Fertility(),
        _vital_rates(session),
        priors.WIDE_FERTILITY,
        fertility.targets(2014),
        500,
        15_000,
    )
    village = Households([500 if session.quick else 3000])
    rules = template_priors("matlab-households") | priors.CHAIN_HOUSEHOLDS
    demography = _linked(
        session, "households", village, demography, rules, template_targets("matlab-households"), 100, 1200
    )
    (paired,), (by_age,) = template_targets("matlab-boosting"), template_targets("matlab-exposure")
    immune = _exact(session, "boosting", Boosting(), template_priors("matlab-boosting"), paired)[
        list(BOOSTING)
    ]
    immune = _linked(
        session,
        "take of bOPV",
        InfantChallenge(),
        immune,
        priors.WIDE_RHO,
        template_targets("matlab-challenge"),
        300,
        6000,
    )
    titres = Target(by_age.output, by_age.observed, "squared")
    immune = _linked(session, "exposure", Exposure(), immune, priors.WIDE_EXPOSURE, titres, 300, 6000)
    return pd.concat([demography, immune], axis=1)


def _vital_rates(session: Session) -> pd.DataFrame:
    tables = [
        _exact(session, f"birth intervals {mothers}", BirthIntervals(), *vital.interval_study(mothers))
        for mothers in MOTHERS
    ]
    for year, prefix in ((2015, ""), (2004, "past_")):
        for who in vital.SEX:
            ranges, target = vital.mortality_study(who, year)
            if who in (
                "boys",
                "girls",
            ):  # Three points leave their line loose, so its prior must be sensible.
                ranges = {f"{who}_level": Uniform(-6, -2), f"{who}_slope": Uniform(-1, 0)}
            tables.append(
                _curve(session, f"mortality {who} {year}", Mortality(), ranges, target).add_prefix(prefix)
            )
    tables.append(_curve(session, "marriage", Marriage(), *vital.marriage_study()))
    # The oldest women have a few births per 1,000, so their ratios are weighted as ratios of counts.
    past, present = (column("fertility-rates", f"rate_{year}") for year in (2004, 2014))
    errors = np.sqrt(1 / past + 1 / present)
    tables.append(_curve(session, "fertility trend", FertilityTrend(), *vital.trend_study(), errors))
    return pd.concat(tables, axis=1)


def _curve(
    session: Session, name: str, model: Model, ranges: Mapping[str, Prior], target: Target, errors: Any = 1.0
) -> pd.DataFrame:
    """Fit a table that gives no errors, by scaling `errors` to the size of the best curve's residuals."""
    from scipy.optimize import least_squares

    def residuals(values: np.ndarray) -> np.ndarray:
        return (
            model.simulate(dict(zip(ranges, values, strict=True)))[target.output] - target.observed
        ) / errors

    bounds = np.array([prior.bounds for prior in ranges.values()]).T
    remaining = least_squares(residuals, bounds.mean(axis=0), bounds=bounds).fun
    scale = np.sqrt(remaining @ remaining / (len(remaining) - len(ranges)))
    return _exact(
        session, name, model, ranges, Target(target.output, target.observed, "normal", sd=scale * errors)
    )


def _exact(
    session: Session, name: str, model: Model, ranges: Mapping[str, Prior], target: Target
) -> pd.DataFrame:
    particles = 50 if session.quick else _DRAWS
    fit = session.fit(f"Chain, {name}", model, ranges, target, method="tempering", particles=particles)
    return _resampled(session, name, fit)


def _linked(
    session: Session,
    name: str,
    model: Model,
    upstream: pd.DataFrame,
    own: Mapping[str, Prior | float],
    targets: Target | Sequence[Target],
    particles: int,
    budget: int,
) -> pd.DataFrame:
    linked, fewer = Linked(model, upstream.to_dict("list")), 5 if session.quick else 1
    fit = session.fit(
        f"Chain, {name}, given the fits before it",
        linked,
        {**own, "draw": Uniform(0, 1)},
        targets,
        particles=particles // fewer,
        max_simulations=budget // fewer,
        report=not session.quick,
    )
    table = _resampled(session, name, fit)
    earlier = upstream.iloc[[linked.row(draw) for draw in table.pop("draw")]]
    return pd.concat([earlier.reset_index(drop=True), table], axis=1)


def _resampled(session: Session, name: str, fit: Result) -> pd.DataFrame:
    rows = resample(fit.posterior["weight"], _DRAWS, session.rng(f"draws of {name}"))
    return fit.posterior[list(fit.parameters)].iloc[rows].reset_index(drop=True)
