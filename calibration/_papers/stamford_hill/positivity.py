"""The paper's Figure 1: who is infected, with and without its two corrections to the model."""

from typing import Any

import numpy as np
import pandas as pd

from calibration._papers import Reproduction
from calibration._papers.stamford_hill import method, public
from calibration._papers.stamford_hill.setup import Setup
from results import Result
from results._internal import DATA, MODEL, REFERENCE, Section, new_figure
from simulators.bipartite._internal import read_rules, select
from targets.published import stamford_hill as published

_AGE_BANDS = {"0-4": (0, 5), "5-11": (5, 12), "12-17": (12, 18), "18-39": (18, 40), "40+": (40, 200)}
_SURVEY_BANDS = {"0-4": "under_5", "12-17": "secondary_age", "18-39": "adults", "40+": "adults"}
_SEX_COLOURS = {"male": MODEL, "female": REFERENCE}
_GROUPS = {
    f"{sex}_{band}": {"sex": sex, "age": {"from": low, "below": high}}
    for sex in _SEX_COLOURS
    for band, (low, high) in _AGE_BANDS.items()
}
_EQUAL_AGES: dict[str, Any] = {"household": {"susceptibility": {}}, "community": {"susceptibility": {}}}
_CORRECTIONS = {
    "neither correction": _EQUAL_AGES | {"women": False},
    "susceptibility by age": {"women": False},
    "further rate for women": _EQUAL_AGES,
    "both corrections": {},
}


def describe(setup: Setup, fit: Result) -> Reproduction:
    table = pd.concat([_positivity(setup, fit, model) for model in _CORRECTIONS], ignore_index=True)
    figure, (axes,) = new_figure(1, len(_CORRECTIONS), width=11, height=3.4, sharey=True)
    for ax, (model, own) in zip(axes, table.groupby("model", sort=False), strict=True):
        _draw(setup, ax, own)
        ax.set_title(model)
    axes[0].set_ylabel("ever infected, %")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    text = (
        "The paper's Figure 1 is the first panel. Its two corrections are lower susceptibility in children, and a "
        "further well-mixed rate for adult women, few of whose places were recorded. Each model has rates of its own, "
        "fitted to the same targets; the first three fits are smaller."
    )
    section = Section(setup.title("Positivity by age and sex"), text, figure)
    return Reproduction(sections=[section], tables={"positivity": table})


def _positivity(setup: Setup, fit: Result, model: str) -> pd.DataFrame:
    if infection := _CORRECTIONS[model]:
        refit = public.fit_figures if setup.synthetic else method.refit
        fit = refit(setup, f"with {model}", infection=infection)
    rules = {"extends": "paper", "groups": _GROUPS, "infection": infection}
    runs = setup.simulate(
        f"positivity with {model}", fit, [f"attack_rate_{name}" for name in _GROUPS], rules=rules
    )
    return pd.DataFrame(
        [
            (model, sex, band, *np.percentile(100 * runs[f"attack_rate_{sex}_{band}"], [50, 2.5, 97.5]))
            for sex in _SEX_COLOURS
            for band in _AGE_BANDS
        ],
        columns=["model", "sex", "ages", "median", "low", "high"],
    )


def _draw(setup: Setup, ax: Any, table: pd.DataFrame) -> None:
    at = np.arange(len(_AGE_BANDS))
    for (sex, colour), shift in zip(_SEX_COLOURS.items(), (-0.12, 0.12), strict=True):
        own = table[table["sex"] == sex]
        ax.vlines(at + shift, own["low"], own["high"], color=colour, linewidth=2)
        ax.plot(
            at + shift, own["median"], "o", color=colour, markersize=4, label=f"{sex}: median and 95% of runs"
        )
        if not setup.synthetic:
            ax.plot(
                at + shift, _observed(setup, sex), "x", color=DATA, label="serosurvey" if shift > 0 else None
            )
    if setup.synthetic:
        survey = [
            published.SEROPREVALENCE_BY_AGE.get(_SURVEY_BANDS.get(band, ""), np.nan) for band in _AGE_BANDS
        ]
        ax.plot(at, survey, "_", color=DATA, markersize=22, label="published survey, both sexes")
    ax.set(xticks=at, xticklabels=_AGE_BANDS, xlabel="age", ylim=(0, 100), xlim=(-0.5, len(at) - 0.5))


def _observed(setup: Setup, sex: str) -> list[float]:
    network = setup.network
    groups = read_rules({"extends": "paper", "groups": _GROUPS}, None).groups
    tested, positive = network.serology()
    chosen = [select(network, band, groups[f"{sex}_{band}"]) & tested for band in _AGE_BANDS]
    return [100 * positive[members].mean() if members.any() else np.nan for members in chosen]
