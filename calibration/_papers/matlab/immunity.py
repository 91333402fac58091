"""Part 4: boosting, the heterotypic take of routine doses, and the interval between exposures."""

from typing import Any

import numpy as np

from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import (
    UNDER_ITS_PRIOR,
    UNEXPLAINED,
    WIDER,
    best,
    estimate_row,
    estimate_rows,
    estimates_table,
    one_run_row,
    other_priors,
    prior_cause,
    published_pmc,
    quantity,
    quick_search,
    titres,
)
from calibration._papers.studies import template_priors, template_targets
from calibration._studies.study_edits import Edit
from priors.published import bangladesh as priors
from results import Result
from results._internal import DATA, MODEL, MUTED, REFERENCE, Section, new_figure
from simulators.bangladesh import Boosting, Exposure, InfantChallenge
from simulators.bangladesh._internal import BOOSTING, EXPOSURE, SEROCONVERSION, TAKE, defaults
from targets.published.bangladesh import column

_TOPV_RHO = 0.82
_AGES = np.arange(5, 101)
_CHALLENGE, _EXPOSURE = "matlab-challenge", "matlab-exposure"
_WIDE = {_CHALLENGE: priors.WIDE_RHO, _EXPOSURE: priors.WIDE_EXPOSURE}
_HISTORIES = {
    "bOPV, published prior": _CHALLENGE,
    "bOPV, wide prior": _CHALLENGE,
    "tOPV, wide prior": _CHALLENGE,
    "exposure, published priors": _EXPOSURE,
    "exposure, wide priors": _EXPOSURE,
}
_AUTHORS_TITRES = {(0, 1): 4.7, (2, 3): 9.2, (5, 10): 8.5, (20, 30): 7.3, (40, 50): 6.9, (60, 90): 6.8}


def run(session: Session) -> Reproduction:
    return _boosting(session) + _histories(session) + _population_titres(session)


def _boosting(session: Session) -> Reproduction:
    model, ranges = Boosting(), template_priors("matlab-boosting")
    quick = {f"fit.{key}": value for key, value in quick_search(len(ranges)).items()}
    fit = session.fit_template("matlab-boosting", quick=quick)
    rows = estimate_rows(fit, "boosting", ranges, defaults(BOOSTING), rounding=0.005)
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


def _fit_history(session: Session, label: str) -> Result:
    template = _HISTORIES[label]
    edits = [other_priors(WIDER, _WIDE[template])] if "wide" in label else []
    if "tOPV" in label:
        edits.append(Edit("Infants who had trivalent vaccine.", {"targets.1.column": "after_topv"}))
    return published_pmc(session, template, f"Immunity from {label}", *edits)


def _histories(session: Session) -> Reproduction:
    figure, axes = new_figure(1, 2, height=3.4)
    fits = {label: _fit_history(session, label) for label in _HISTORIES}
    rows = []
    for label, template in _HISTORIES.items():
        prior, topv = _WIDE[template] if "wide" in label else template_priors(template), "tOPV" in label
        fit, wide = fits[label], fits[label.replace("published", "wide")]
        for name in prior:
            value = _TOPV_RHO if topv else (TAKE | EXPOSURE)[name].default
            cause = UNEXPLAINED if fit is wide else prior_cause(prior[name], value, wide.parameters[name])
            row = estimate_row(fit, name, prior[name], quantity(f"{label}: {name}", value, cause=cause))
            repeats = fit is wide and label.replace("wide", "published") in fits
            rows.append(row.uncounted(UNDER_ITS_PRIOR) if repeats else row)
        (target,), lifelong = template_targets(template), template == _EXPOSURE
        model = Exposure() if lifelong else InfantChallenge()
        predicted = session.simulate(f"{label}, at the fit", model, best(fit), runs=100)[target.output]
        ax, x = (axes[0, 1], _AGES) if lifelong else (axes[0, 0], column("challenge-shedding", "week"))
        observed = column("challenge-shedding", "after_topv") if topv else target.observed
        colour = REFERENCE if "published" in label else MUTED if topv else MODEL
        ax.plot(x, predicted.mean(axis=0), color=colour, label=label)
        ax.plot(x, observed, ":" if lifelong else "o", color=DATA)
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
