"""Part 4: boosting, the heterotypic take of routine doses, and the interval between exposures."""

from typing import Any

import numpy as np

from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import (
    UNDER_ITS_PRIOR,
    UNEXPLAINED,
    best,
    direct_fit,
    estimate_row,
    estimate_rows,
    estimates_table,
    one_run_row,
    prior_cause,
    published_pmc,
    quantity,
    titres,
)
from priors import LogUniform, Uniform
from priors.published import bangladesh as priors
from results._internal import DATA, MODEL, MUTED, REFERENCE, Section, new_figure
from simulators.bangladesh import Boosting, Exposure, InfantChallenge
from simulators.bangladesh._internal import BOOSTING, EXPOSURE, SEROCONVERSION, TAKE, defaults
from targets import Target
from targets.published.bangladesh import column

PARTICLES = 1000
_TOPV_RHO = 0.82
_AGES = np.arange(5, 101)
TITRES_BY_AGE = Target("titres", np.log2(580 * (12.0 * _AGES - 29) ** -0.24), "squared")  # Equation 22.
PAIRED_TITRES = Target("log_likelihood", compare="log-likelihood")
BOOSTING_RANGES = {
    "boost_mean": Uniform(0, 10),
    "boost_mean_slope": Uniform(-1, 1),
    "boost_variance": Uniform(0, 12),
    "boost_variance_slope": Uniform(-1.5, 0.5),
    "sampling_mean": Uniform(-1, 1),
    "sampling_variance": LogUniform(0.02, 3),
}
_AUTHORS_TITRES = {(0, 1): 4.7, (2, 3): 9.2, (5, 10): 8.5, (20, 30): 7.3, (40, 50): 6.9, (60, 90): 6.8}


def challenge(vaccine: str) -> Target:
    return Target("shedding", column("challenge-shedding", f"after_{vaccine}"), "squared")


def run(session: Session) -> Reproduction:
    return _boosting(session) + _histories(session) + _population_titres(session)


def _boosting(session: Session) -> Reproduction:
    model = Boosting()
    fit = direct_fit(
        session, "Immune boosting, from paired titres", model, BOOSTING_RANGES, PAIRED_TITRES, report=True
    )
    rows = estimate_rows(fit, "boosting", BOOSTING_RANGES, defaults(BOOSTING), rounding=0.005)
    text = (
        f"People whose titre rose at least {SEROCONVERSION}-fold, in the study of Gelfand et al. (1957). Points are "
        "jittered. The last panel shows the fitted mean and two standard deviations, with everyone else in grey."
    )
    figure = _boosting_figure(model.simulate(best(fit)), session.rng("jitter"))
    table = estimates_table({"boosting": fit}, defaults(BOOSTING))
    return Reproduction(rows, [Section("Immune boosting (Figure S8)", text, figure, table)])


def _boosting_figure(fitted: dict[str, Any], rng: np.random.Generator) -> Any:
    people = column("titres", "people").astype(int)
    before, after = (np.repeat(column("titres", name), people) for name in ("before", "after"))
    mean, variance = (np.repeat(fitted[name], people) for name in ("mean", "variance"))
    rose = after >= SEROCONVERSION * before
    jittered = np.array([np.log2(before), np.log(after / before)]) + rng.normal(0, 0.08, (2, len(rose)))
    x, y = np.log2(before[rose]), np.log(after / before)[rose]
    line = np.polyval(np.polyfit(x, y, 1), x)
    figure, axes = new_figure(1, 4, width=11, sharex=True)
    ordinary, residuals, spread, final = axes[0]
    ordinary.plot(*jittered[:, rose], ".", color=DATA)
    ordinary.plot(x, line, color=MODEL)
    ordinary.set(title="Least squares", ylabel="log of after / before")
    residuals.plot(jittered[0, rose], jittered[1, rose] - line, ".", color=DATA)
    residuals.set(title="Residuals")
    levels = [level for level in np.unique(x) if (x == level).sum() > 1]
    variances = [y[x == level].var(ddof=1) for level in levels]
    spread.plot(levels, variances, "o", color=DATA)
    spread.plot(levels, np.polyval(np.polyfit(levels, variances, 1), levels), color=MODEL)
    spread.set(title="Variance")
    final.plot(*jittered[:, ~rose], ".", color=MUTED, markersize=3)
    final.plot(*jittered[:, rose], ".", color=DATA)
    final.plot(x, mean[rose], color=MODEL)
    final.fill_between(
        x, *(mean[rose] + sds * variance[rose] ** 0.5 for sds in (-2, 2)), color=MODEL, alpha=0.2
    )
    final.set(title="Maximum likelihood")
    figure.supxlabel("log2 titre before", fontsize=10)
    return figure


def _histories(session: Session) -> Reproduction:
    infants, lives = InfantChallenge(), Exposure()
    bopv, topv = challenge("bopv"), challenge("topv")
    studies = {
        "bOPV, published prior": (infants, priors.RHO, bopv),
        "bOPV, wide prior": (infants, priors.WIDE_RHO, bopv),
        "tOPV, wide prior": (infants, priors.WIDE_RHO, topv),
        "exposure, published priors": (lives, priors.EXPOSURE, TITRES_BY_AGE),
        "exposure, wide priors": (lives, priors.WIDE_EXPOSURE, TITRES_BY_AGE),
    }
    figure, axes = new_figure(1, 2, height=3.4)
    fits = {
        label: published_pmc(session, f"Immunity from {label}", *study, PARTICLES)
        for label, study in studies.items()
    }
    rows = []
    for label, (model, prior, target) in studies.items():
        fit, wide = fits[label], fits[label.replace("published", "wide")]
        for name in prior:
            value = _TOPV_RHO if target is topv else (TAKE | EXPOSURE)[name].default
            cause = UNEXPLAINED if fit is wide else prior_cause(prior[name], value, wide.parameters[name])
            row = estimate_row(fit, name, prior[name], quantity(f"{label}: {name}", value, cause=cause))
            repeats = fit is wide and label.replace("wide", "published") in fits
            rows.append(row.uncounted(UNDER_ITS_PRIOR) if repeats else row)
        predicted = session.simulate(f"{label}, at the fit", model, best(fit), runs=100)[target.output]
        ax, x = (
            (axes[0, 1], _AGES)
            if target is TITRES_BY_AGE
            else (axes[0, 0], column("challenge-shedding", "week"))
        )
        colour = REFERENCE if "published" in label else MUTED if target is topv else MODEL
        ax.plot(x, predicted.mean(axis=0), color=colour, label=label)
        ax.plot(x, target.observed, ":" if target is TITRES_BY_AGE else "o", color=DATA)
    axes[0, 0].set(xlabel="weeks after mOPV2", ylabel="share of infants shedding", xticks=range(1, 6))
    axes[0, 1].set(xlabel="age", ylabel="mean log2 titre")
    for ax in axes[0]:
        ax.legend()
    table = estimates_table(fits, {}).assign(published=[row.published for row in rows])
    text = (
        "Black marks are the data: infants challenged in the trial, and the curve of titre by age of equation 22. "
        "That curve starts at age five, so it says little about exposure_gamma, the interval at birth."
    )
    return Reproduction(rows, [Section("Immunity before the trial", text, figure, table)])


def _population_titres(session: Session) -> Reproduction:
    edges = sorted({age for ages in _AUTHORS_TITRES for age in ages})
    ours, null = (each["mean_titre"] for each in titres(session, 0, edges, "titres by age"))
    rows = []
    for (low, high), value in _AUTHORS_TITRES.items():
        name, at = f"mean log2 titre, from age {low} to under {high}", edges.index(low)
        theirs = quantity(name, value, rounding=0.05, baseline=null[:, at].mean(), source="authors' code")
        rows.append(one_run_row(theirs, ours[:, at]))
    return Reproduction(rows)
