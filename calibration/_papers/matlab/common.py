"""What the parts of the Matlab reproduction share."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Session
from calibration._papers.session import UNEXPLAINED
from calibration._papers.studies import read_template, template_priors
from calibration._studies.study_edits import Edit
from priors import Prior
from results import Result
from results._internal import DATA, MODEL, Quantity, Row
from simulators.bangladesh import Cessation, Outbreak
from targets import Target

quantity = partial(Quantity, "matlab", cause=UNEXPLAINED)
UNDER_ITS_PRIOR = "the same parameter is counted under the paper's own prior."
PLOT_ERROR = 0.05  # Allowed for reading a count off one of the authors' plots.

# The null: every parameter that has a prior is at its median, and nothing is passed on.
UNFITTED = {
    name: float(prior.quantile(0.5))
    for fit in ("fertility", "households", "challenge", "exposure")
    for name, prior in template_priors(f"matlab-{fit}").items()
    if isinstance(prior, Prior)
}
WIDER = "Wider than the authors' prior."
NO_TRANSMISSION = {"dose": 0.0}


def outbreak(session: Session, year: int, **options: Any) -> Outbreak:
    """The outbreak model, under the authors' conventions unless `options` say otherwise."""
    usual: dict[str, Any] = {"conventions": "authors"}
    if session.quick:
        usual["villages"] = [500, 1000, 2000, 4500]
    return Outbreak(year, **usual | options)


def titres(session: Session, year: int, ages: Sequence[float], label: str) -> tuple[Arrays, Arrays]:
    """Immunity in a few populations of the trial's size, and in one of the null's."""
    villages = [8000] if session.quick else None
    found = [
        session.simulate(
            f"{label}, {name}",
            Cessation(year, ages, villages, population, 1, conventions="authors"),
            {},
            runs=1,
            points={"population_seed": seeds},
        )
        for name, population, seeds in (("fitted", None, [1, 2, 3]), ("the null", UNFITTED, [1]))
    ]
    ours, null = ({name: values[:, 0] for name, values in each.items()} for each in found)
    return ours, null


def share_error(share: float, runs: int) -> float:
    return float(np.sqrt(share * (1 - share) / runs))


def other_priors(why: str, priors: Mapping[str, Prior | float]) -> Edit:
    return Edit(why, {f"priors.{name}": prior for name, prior in priors.items()})


def published_pmc(session: Session, template: str, label: str, *edits: Edit) -> Result:
    """Fit by four generations of PMC: the prior, then the 30th, 10th and 5th percentiles of its distances."""
    usual = read_template(template).fit
    quick = {"fit.particles": usual.particles // 20}
    return session.fit_template(template, *edits, quick=quick, label=None if label == usual.stream else label)


def quick_search(parameters: int) -> dict[str, int]:
    """The settings of a quick run's maximum likelihood, which stops before it has the intervals."""
    return {"starts": 1, "max_simulations": 60 * parameters**2}


def direct_fit(
    session: Session, label: str, model: Any, ranges: Mapping[str, Prior], target: Target
) -> Result:
    """Maximum likelihood or least squares."""
    size: dict[str, Any] = quick_search(len(ranges)) if session.quick else {"starts": 5}
    return session.fit(label, model, ranges, target, method="mle", **size)


def best(fit: Result) -> dict[str, float]:
    """A likelihood's peak or a posterior's median."""
    return {name: found.get("best", found["estimate"]) for name, found in fit.parameters.items()}


def estimate_row(fit: Result, name: str, prior: Any, published: Quantity) -> Row:
    """Score a published estimate by our 95% interval. `prior` is the fit's, or its search range."""
    found = fit.parameters[name]
    low, high = prior.quantile([0.025, 0.975]) if "posterior" in fit.tables else prior.bounds
    return published.within_our_interval(best(fit)[name], found["low"], found["high"], prior=(low, high))


def estimate_rows(
    fit: Result, label: str, ranges: Mapping[str, Prior], published: Mapping[str, float], **details: Any
) -> list[Row]:
    """An `estimate_row` for each published value that was fitted. `details` go to its `Quantity`."""
    return [
        estimate_row(fit, name, ranges[name], quantity(f"{label}: {name}", value, **details))
        for name, value in published.items()
        if name in ranges
    ]


def one_run_row(published: Quantity, runs: np.ndarray) -> Row:
    """Score a figure from one run of the authors' code, whose error is taken to be that of one of our runs."""
    sd = float(runs.std(ddof=1))
    return published.within_monte_carlo_error(float(runs.mean()), sd / len(runs) ** 0.5, sd)


def prior_cause(prior: Any, published: float, wide: Mapping[str, Any]) -> str:
    """Why a fit under one of the authors' normal priors misses their estimate, if one under a wide prior shows it."""
    if not wide["low"] <= published <= wide["high"]:
        return UNEXPLAINED
    return (
        f"The published value is {abs(published - prior.mean) / prior.sd:.1f} sds from the mean of its own prior, "
        f"which holds our fit back. Under a wide prior we get {wide['low']:.3g} to {wide['high']:.3g}."
    )


def estimates_table(fits: Mapping[str, Result], published: Mapping[str, float]) -> pd.DataFrame:
    """A row for each parameter of each fit."""
    return pd.DataFrame(
        {"fit": label, "parameter": name, "estimate": best(fit)[name]}
        | {key: found[key] for key in ("low", "high")}
        | ({"published": published.get(name, np.nan)} if published else {})
        | ({"interval": found["interval"]} if "interval" in found else {})
        for label, fit in fits.items()
        for name, found in fit.parameters.items()
    )


def paired_bars(ax: Any, labels: Sequence[Any], observed: np.ndarray, runs: np.ndarray) -> None:
    """Data beside the mean of some runs, with the central 95% of the runs."""
    at, mean = np.arange(len(labels)), runs.mean(axis=0)
    spread = np.abs(np.percentile(runs, [2.5, 97.5], axis=0) - mean) if len(runs) > 1 else None
    ax.bar(at - 0.2, observed, 0.4, color=DATA, alpha=0.6, label="data")
    ax.bar(at + 0.2, mean, 0.4, color=MODEL, yerr=spread, error_kw={"linewidth": 0.8}, label="model")
    step = 1 + len(labels) // 10
    ax.set_xticks(at[::step], labels[::step])


def bin_labels(starts: np.ndarray) -> list[str]:
    """The start of each bin; the last is open."""
    return [f"{start:g}" for start in starts[:-1]] + [f"{starts[-1]:g}+"]
