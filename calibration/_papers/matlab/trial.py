"""Part 5: the rates of transmission, by profile likelihood on the mOPV2 trial."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab import events, mass_action, shedding, trial_figures
from calibration._papers.matlab.common import (
    UNEXPLAINED,
    best,
    estimate_row,
    estimates_table,
    other_priors,
    quantity,
)
from calibration._papers.matlab.likelihood import (
    DOSES,
    PAPER_DOSE,
    RELEASED_DOSE,
    log_likelihoods,
)
from calibration._papers.studies import template_priors
from calibration._studies.study_edits import Edit
from priors import Uniform
from priors.published import bangladesh as priors
from results import Result
from results._internal import Row, Section
from simulators.bangladesh import Trial
from simulators.bangladesh._internal import MULTISCALE

_TEMPLATE = "matlab-trial"
_MASS_ACTION = {"with": 1, "without": 19}  # The published rates, with and without the event priors.
_STAGED = ["beta_bari", "beta_village", "beta_region"]

Fits = dict[str, Result]
Scans = dict[tuple[float, str], mass_action.Scan]


def _model(session: Session, mixing: str = "multiscale") -> Trial:
    return Trial(mixing, populations=1 if session.quick else 5, conventions="authors")


def _profile(session: Session, label: str, *edits: Edit, points: int = 0) -> Fits:
    """Profile the likelihood as published: one hypercube, and the mean of the traces' log-likelihoods.

    With `points`, it is one design of that size. Without, it is the template's stages.
    """
    if points:
        edits = (*edits, Edit("One design, with no stages.", {"fit.points": points, "fit.stages": None}))
    quick = {"simulator.options.populations": 1, "fit.points": max(points // 20, 30), "fit.replicates": 1}
    variant = f"Rates in the trial, {label}" if edits else None
    return {label: session.fit_template(_TEMPLATE, *edits, quick=quick, label=variant)}


def _staged(dose: float) -> str:
    return f"staged at {dose:g} g"


def _fit_all(session: Session) -> Fits:
    first = other_priors("Our range: the paper gives none for its first design.", priors.FIRST_DESIGN)
    doses = other_priors("The doses of the paper's second design.", {"dose": priors.SECOND_DESIGN_DOSES})
    fewer = Edit("Only the dose is read from this design, and that needs no more.", {"fit.replicates": 10})
    return (
        _profile(session, "first design", first, points=600)
        | _profile(session, "second design", doses, fewer, points=1800)
        | _profile(session, _staged(RELEASED_DOSE))
        | _profile(
            session, _staged(PAPER_DOSE), other_priors("As the paper prints it.", {"dose": PAPER_DOSE})
        )
    )


def run(session: Session) -> Reproduction:
    fits = _fit_all(session)
    scans = {
        (dose, kind): each
        for dose in DOSES
        for kind, each in mass_action.scan(session, "authors", dose).items()
    }
    points = {
        "multiscale, published rates": {},
        "multiscale": best(fits[_staged(RELEASED_DOSE)]),
        **{
            f"mass action {kind} event priors": {"beta": scans[RELEASED_DOSE, kind].peak}
            for kind in _MASS_ACTION
        },
    }
    runs = {
        name: session.simulate(
            f"traces, {name}",
            _model(session, "mass-action" if "beta" in point else "multiscale"),
            point,
            runs=30 if session.quick else 300,
        )
        for name, point in points.items()
    }
    counts = events.simulate(session)
    comparison = pd.DataFrame(_scores(name, points[name], each) for name, each in runs.items())
    shown = {name: each for name, each in runs.items() if "," not in name}
    scored = events.report(counts) + shedding.report(runs["multiscale"], counts[events.NULL])
    return scored + Reproduction(
        _estimate_rows(fits, scans, counts),
        [
            Section("Shedding in the eight cohorts (Figure S3)", _SHEDDING, trial_figures.shedding(shown)),
            Section("Profiles of the multiscale model", _PROFILES, trial_figures.profiles(fits)),
            Section("The mass-action model", _SMOOTH, trial_figures.mass_action(scans, _MASS_ACTION)),
            Section("Transmission estimates", table=estimates_table(fits, {})),
            Section("The two models compared", _COMPARISON, table=comparison),
        ],
        findings=[_identifiability(fits), _verdict(comparison.set_index("model"))],
    )


_SHEDDING = (
    "Each model is at our estimate for 1.25e-6 g a contact. Lines are the mean of the traces, with two standard "
    "deviations shaded. The data carry two binomial standard errors."
)
_SMOOTH = (
    "The authors take the peak of a LOWESS smooth of these points, and so do we. With the event priors the points "
    "fall so steeply that the smooth can miss their peak. A dashed line is the published estimate."
)
_PROFILES = (
    "Points are fresh evaluations along each profile, the line is their smooth, and the band is the 95% Monte "
    "Carlo adjusted interval. A dashed line is the published estimate. The paper's likelihood counts a week "
    "with no simulated shedder as having one, which makes rare shedding look alike at all low rates."
)
_COMPARISON = (
    "Log-likelihoods at 1.25e-6 g a contact; higher is better. They include the binomial coefficients. "
    "The multiscale model has three fitted rates, and mass action has one. The pooled likelihood averages the "
    "prevalence over traces first, and so needs no floor to speak of."
)


def _scores(name: str, point: Mapping[str, float], runs: Arrays) -> dict[str, Any]:
    def score(event_priors: bool, pooled: bool) -> float:
        return round(float(log_likelihoods(runs, event_priors, pooled).mean()), 1)

    rates = {key: each.default for key, each in MULTISCALE.items() if "beta" not in point} | dict(point)
    return {
        "model": name,
        "rates": ", ".join(f"{rate:.3g}" for rate in rates.values()),
        "shedding": score(False, False),
        "shedding and events": score(True, False),
        "pooled shedding": score(False, True),
        "pooled shedding and events": score(True, True),
    }


def _estimate_rows(fits: Fits, scans: Scans, counts: dict[str, Arrays]) -> list[Row]:
    def at(dose: float, causes: list[str]) -> list[Row]:
        rows = []
        for name, cause in zip(_STAGED, causes, strict=False):
            published = quantity(f"{name} at {dose:g} g", MULTISCALE[name].default, cause=cause)
            rows.append(estimate_row(fits[_staged(dose)], name, template_priors(_TEMPLATE)[name], published))
        for (kind, rate), cause in zip(_MASS_ACTION.items(), causes[len(_STAGED) :], strict=True):
            scan, name = scans[dose, kind], f"mass action at {dose:g} g, {kind} event priors"
            note = f"The peak of the authors' smoother. The best single point is {scan.best_point:g}."
            note += " The peak is at the lowest rate that is smoothed." * (
                scan.peak == mass_action.SMOOTHED[0]
            )
            published = quantity(name, rate, note=note, cause=cause)
            rows.append(published.within_our_interval(scan.peak, *scan.interval, prior=mass_action.SMOOTHED))
        return rows

    released, doubled = (counts[name]["events_region"].mean() for name in (events.AUTHORS, events.DOUBLED))
    halved = (
        f"The authors' release uses 1.25e-6 g. There the published rates give {released:.0f} infections between "
        f"villages, against their 58; at the paper's 2.5e-6 g they give {doubled:.0f}."
    )
    lower = at(RELEASED_DOSE, [UNEXPLAINED] * (len(_STAGED) + len(_MASS_ACTION)))
    higher = at(
        PAPER_DOSE,
        [
            f"{halved} This row agrees at the lower dose." if row.verdict == "agrees" else UNEXPLAINED
            for row in lower
        ],
    )
    household = fits["first design"].parameters["beta_household"]
    doses = priors.SECOND_DESIGN_DOSES.values
    return [
        quantity("beta_household", 1).not_comparable(
            "The paper fixes it by assumption.",
            household["best"],
            low=household["low"],
            high=household["high"],
        ),
        estimate_row(
            fits["second design"],
            "dose",
            Uniform(min(doses), max(doses)),
            quantity("grams a contact", PAPER_DOSE, cause=halved),
        ),
        *(row.uncounted("the same rate is counted at the paper's dose, 2.5e-6 g.") for row in lower),
        *higher,
    ]


def _what_is_known(name: str, found: Mapping[str, Any]) -> str:
    least, most = priors.FIRST_DESIGN[name].bounds  # type: ignore[union-attr]
    from_below, from_above = found["low"] > least + 1e-6, found["high"] < most - 1e-6
    if from_below and from_above:
        return f"{name} lies between {found['low']:.2g} and {found['high']:.2g}"
    if from_below or from_above:
        limit = f"a lower limit, {found['low']:.2g}" if from_below else f"an upper limit, {found['high']:.2g}"
        return f"{name} has only {limit}"
    return f"{name} could be anything from {least:g} to {most:g}"


def _identifiability(fits: Fits) -> str:
    found = fits["first design"].parameters
    known = "; ".join(_what_is_known(name, each) for name, each in found.items())
    return f"When all four daily rates of contact are fitted to the trial at once, {known}."


def _verdict(scores: pd.DataFrame) -> str:
    def lead(score: str, kind: str) -> float:
        return float(scores.loc["multiscale", score] - scores.loc[f"mass action {kind} event priors", score])

    return (
        "Against a model in which everyone mixes alike (mass action), the model of homes and villages gains "
        f"{lead('shedding', 'without'):.0f} in log-likelihood on the trial's shedding alone, and "
        f"{lead('shedding and events', 'with'):.0f} once the paper's prior counts of infections are included."
    )
