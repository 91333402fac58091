"""The figures of the trial's part."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers.matlab.mass_action import Scan
from results import Result
from results._internal import DATA, MODEL, MUTED, REFERENCE, new_figure
from simulators.bangladesh._internal import MULTISCALE, defaults
from targets.published.bangladesh import column

_COHORTS = (
    "1: infant, dosed",
    "2: infant, bari dosed",
    "3: infant, nobody dosed",
    "4: contact, both dosed",
    "5: contact, bari dosed",
    "6: contact, infant dosed",
    "7: contact, self dosed",
    "8: contact, nobody dosed",
)
_PUBLISHED = defaults(MULTISCALE) | {"dose": 2.5e-6}


def shedding(models: Mapping[str, Arrays]) -> Any:
    figure, axes = new_figure(2, 4, width=11, sharex=True)
    weeks, tested, positive = (
        column("trial-shedding", name).reshape(len(_COHORTS), -1) for name in ("week", "tested", "shedding")
    )
    share = positive / tested
    errors = 2 * np.sqrt(share * (1 - share) / tested)
    for cohort, ax in enumerate(axes.flat):
        for (name, runs), colour in zip(models.items(), (MODEL, MUTED, REFERENCE), strict=True):
            traces = runs["raw_prevalence"].reshape(-1, *share.shape)[:, cohort]
            mean, sd = traces.mean(axis=0), traces.std(axis=0)
            ax.plot(weeks[cohort], mean, color=colour, label=name)
            ax.fill_between(
                weeks[cohort], mean - 2 * sd, mean + 2 * sd, color=colour, alpha=0.15, linewidth=0
            )
        ax.errorbar(weeks[cohort], share[cohort], errors[cohort], fmt=".", color=DATA, linewidth=0.8)
        ax.set_title(_COHORTS[cohort])
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    figure.supxlabel("weeks after dosing", fontsize=10)
    figure.supylabel("share shedding", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _last_stage(fit: Result, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The smooth curve and the points of the last stage that profiled a parameter."""
    curve, points = fit.tables["profile_curves"], fit.profile
    curve, points = curve[curve["parameter"] == name], points[points["profiled"] == name]
    stage = curve["stage"].max()
    return curve[curve["stage"] == stage], points[points["stage"] == stage]


def _profile(ax: Any, fit: Result, name: str) -> None:
    curve, points = _last_stage(fit, name)
    top, found = curve["log_likelihood"].max(), fit.parameters[name]
    ax.axvspan(found["low"], found["high"], color=MODEL, alpha=0.15)
    ax.plot(points[name], points["log_likelihood"] - top, ".", color=DATA, markersize=3)
    ax.plot(curve["value"], curve["log_likelihood"] - top, color=MODEL)
    ax.set_xlabel(name)
    if name in _PUBLISHED:
        ax.axvline(_PUBLISHED[name], color=REFERENCE, linestyle="--")


def profiles(fits: Mapping[str, Result]) -> Any:
    figure, axes = new_figure(len(fits), 4, width=11, height=2.1 * len(fits))
    for row, (label, fit) in zip(axes, fits.items(), strict=True):
        unused = len(row) - len(fit.parameters)
        for ax in row[:unused]:
            ax.remove()
        for ax, name in zip(row[unused:], fit.parameters, strict=True):
            _profile(ax, fit, name)
        row[unused].set_ylabel(label)
    return figure


def mass_action(scans: Mapping[tuple[float, str], Scan], published: Mapping[str, float]) -> Any:
    figure, axes = new_figure(1, len(scans), width=11)
    for ax, ((dose, kind), scan) in zip(axes[0], scans.items(), strict=True):
        top = scan.smooth.max()
        ax.plot(scan.rates, scan.points - top, ".", color=DATA, markersize=3)
        ax.plot(scan.rates, scan.smooth - top, color=MODEL)
        ax.axvline(published[kind], color=REFERENCE, linestyle="--")
        ax.set(title=f"{dose:g} g\n{kind} event priors", xlabel="beta")
    axes[0, 0].set_ylabel("log-likelihood, from the smooth's peak")
    return figure
