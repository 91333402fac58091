"""The paper's own fitting method, and what it can and cannot find out from a serosurvey."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibration._papers import Reproduction
from calibration._papers.stamford_hill.setup import RATES, SETTINGS, SHARES, Setup, priors_for
from calibration._papers.studies import read_template, template_priors, template_targets
from calibration._studies.study_edits import Edit
from results import Result
from results._internal import DATA, MODEL, REFERENCE, Section, new_figure, posterior_figure
from targets import Survey, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECOVERED, _NARROWED = 0.5, 0.8
"""The most of its prior's sd that a rate may keep in stage 1, for each verdict."""
_TEMPLATE = "stamford-hill-survey"
_QUICK = {"fit.particles": 96, "fit.generations": 3}

Truth = Mapping[str, float] | None


def fit_given(setup: Setup) -> Result:
    """Fit the given network to its own serosurvey, with no limit on the simulations."""
    network = setup.session.data["network"]
    values = {
        "simulator.options.synthetic": None,
        "simulator.options.graphml": "network.graphml",
        "targets.1.data": "survey.csv",
        "fit.max_simulations": None,
    }
    return setup.session.fit_template(
        _TEMPLATE,
        Edit(f"From {network.name}.", values),
        quick=_QUICK,
        label="serosurvey",
        files={"network.graphml": network, "survey.csv": _as_csv(setup.network.survey())},
        own=True,
    )


def _as_csv(survey: Survey) -> str:
    return pd.DataFrame(vars(survey)).to_csv(index=False, lineterminator="\n")


def refit(setup: Setup, label: str, *, infection: Mapping[str, Any]) -> Result:
    """A small first stage for the network's own serosurvey, with other infection rules."""
    particles, budget = (48, 600) if setup.session.quick else (256, 20_000)
    return setup.session.fit(
        f"serosurvey, {label}",
        setup.model(rules={"extends": "paper", "infection": infection}),
        priors_for(_TEMPLATE, infection),
        [
            Target("final_sizes", setup.network.survey(), "household-wasserstein"),
            *template_targets(_TEMPLATE)[1:],
        ],
        method="wasserstein",
        particles=particles,
        max_simulations=budget,
    )


def recover(setup: Setup, calibrated: Result) -> Reproduction:
    """Fit a serosurvey of one epidemic that was simulated at the calibrated rates' means."""
    truth = {name: calibrated.parameters[name]["mean"] for name in RATES}
    epidemic = setup.session.simulate(
        "the epidemic to survey", setup.model(), truth, runs=1, outputs=["infected_in"]
    )
    survey = setup.network.survey(epidemic["infected_in"][0] != -1)
    rates = ", ".join(f"{name} = {rate:.3g}" for name, rate in truth.items())
    source = Edit(
        f"Synthetic: one epidemic at the means of this reproduction's first fit, {rates}.",
        {"targets.1.data": "survey.csv"},
    )
    fit = setup.session.fit_template(_TEMPLATE, source, quick=_QUICK, files={"survey.csv": _as_csv(survey)})
    made = describe(setup, fit, survey, truth)
    made.tables["synthetic_serosurvey"] = pd.DataFrame(vars(survey))
    return made


def describe(setup: Setup, fit: Result, survey: Survey, truth: Truth) -> Reproduction:
    stages = pd.DataFrame([_rate_row(name, fit, truth) for name in RATES])
    findings = [_first_stage_finding(stages), _second_stage_finding(stages)]
    if truth:
        findings[0] += " We stop both stages early to save time, so the whole method may do better."
    text = (
        f"Censored household Wasserstein distance plus the penalty on the sexes, with {len(fit.posterior)} particles "
        f"in each stage. {_effort(setup, fit)} A rate counts as determined if stage 1 "
        f"keeps under {_RECOVERED:.0%} of its prior's sd, and as narrowed under {_NARROWED:.0%}"
        f"{'; it is recovered if it is determined and its interval holds the truth' if truth else ''}."
    )
    ranges = [stages[[f"stage{n}_{key}" for key in ("low", "mean", "high")]].to_numpy().T for n in (1, 2)]
    rates = _intervals(RATES, ranges, stages.get("truth"), "rate per day: mean and 95% interval")
    first = posterior_figure(
        fit.tables["posterior_stage1"],
        fit.tables["prior_stage1"],
        densities=fit.tables.get("prior_density_stage1"),
    )
    sections = [
        Section(setup.title("What the paper's method finds"), text, rates, _readable(stages)),
        _shares_section(setup, fit, truth),
        _weighted_section(setup, survey, truth),
        Section(setup.title("Stage 1 posterior"), "From uniform priors on 0 to 0.5.", first),
        Section(
            setup.title("Stage 2 posterior"),
            "From normal priors about the stage 1 means, with an sd of 10% of each mean.",
            posterior_figure(fit.posterior, fit.tables["prior"], densities=fit.tables.get("prior_density")),
        ),
    ]
    return Reproduction(sections=sections, tables={"stages": stages}, findings=findings)


def _effort(setup: Setup, fit: Result) -> str:
    first, second = (len(fit.tables[name]) - 1 for name in ("generations_stage1", "generations"))
    full = read_template(_TEMPLATE).fit
    text = f"After sampling their priors they ran {first} and {second} generations; the paper has {full.generations}."
    if setup.synthetic and not setup.session.quick:
        text += (
            f" As an economy, each stage stops at {(full.max_simulations or 0) // 2:,} epidemics, and a generation "
            "cut short keeps its nearest simulations. So this trial cannot say whether the whole method's intervals "
            "hold the truth."
        )
    return text


def verdict(sd_over_prior: float, covered: bool | None) -> str:
    """What stage 1 made of a rate. `covered` says whether its interval holds the truth, if that is known."""
    if covered is False:
        return "missed"
    if sd_over_prior < _RECOVERED:
        return "recovered" if covered else "determined"
    return "narrowed" if sd_over_prior < _NARROWED else "not determined"


def _rate_row(name: str, fit: Result, truth: Truth) -> dict[str, object]:
    row: dict[str, object] = {"rate": name} | ({"truth": truth[name]} if truth else {})
    first, second = fit.info["details"]["stage1"][name], fit.parameters[name]
    for stage, found in enumerate([first, second], start=1):
        row |= {f"stage{stage}_{key}": found[key] for key in ("mean", "low", "high", "sd", "sd_over_prior")}
    return row | {"verdict": _judge(first, truth[name] if truth else None)}


def _judge(found: Mapping[str, float], truth: float | None) -> str:
    return verdict(
        found["sd_over_prior"], None if truth is None else bool(found["low"] <= truth <= found["high"])
    )


def _first_stage_finding(stages: pd.DataFrame) -> str:
    aim = "recovered" if "truth" in stages else "determined"
    source = "a synthetic serosurvey, simulated from known rates" if "truth" in stages else "the serosurvey"
    lists = [
        f"{str(word).capitalize()}: {', '.join(rates)}."
        for word, rates in stages.groupby("verdict", sort=False)["rate"]
    ]
    count = (stages["verdict"] == aim).sum()
    return " ".join(
        [f"On {source}, the first stage of the paper's method {aim} {count} of the 7 rates.", *lists]
    )


def _second_stage_finding(stages: pd.DataFrame) -> str:
    narrower = (stages["stage1_sd"] / stages["stage2_sd"]).median()
    kept = stages["stage2_sd_over_prior"]
    return (
        "The method's second stage starts from narrow priors around the first stage's means. Its standard "
        f"deviations are typically {narrower:.1f} times smaller than the first stage's, but are still "
        f"{kept.min():.0%} to {kept.max():.0%} of those of its priors. So in this run the priors supply "
        f"{np.minimum(kept**2, 1).mean():.0%} of its precision."
    )


def _readable(stages: pd.DataFrame) -> pd.DataFrame:
    shown = stages.filter(["rate", "truth"])
    for stage in (1, 2):
        columns = [stages[f"stage{stage}_{key}"] for key in ("mean", "low", "high")]
        shown[f"stage {stage}"] = [
            f"{m:.3f} ({low:.3f} to {high:.3f})" for m, low, high in zip(*columns, strict=True)
        ]
        shown[f"sd over prior {stage}"] = stages[f"stage{stage}_sd_over_prior"].map("{:.0%}".format)
    return shown.assign(verdict=stages["verdict"])


def _weighted_section(setup: Setup, survey: Survey, truth: Truth) -> Section:
    """Tells what the distance loses from what the survey never held."""
    particles, budget = (96, 800) if setup.session.quick else (1024, 12_000)
    fit = setup.session.fit(
        "the same serosurvey, with weighted household sizes",
        setup.model(),
        template_priors(_TEMPLATE),
        Target("final_sizes", survey, "household-wasserstein", censoring="sampled", size_weights="precision"),
        method="wasserstein",
        adjust=True,
        particles=particles,
        max_simulations=budget,
    )
    rows = [
        {"rate": name}
        | ({"truth": truth[name]} if truth else {})
        | {
            "estimate": f"{found['mean']:.3f} ({found['low']:.3f} to {found['high']:.3f})",
            "sd over prior": f"{found['sd_over_prior']:.0%}",
            "verdict": _judge(found, truth[name] if truth else None),
        }
        for name, found in fit.parameters.items()
    ]
    text = (
        "Equation 18 counts each household size equally, so the few largest households add much of its noise. This "
        "one-stage fit weights sizes by their precision instead, with sampled censoring and regression adjustment. "
        "A rate that it cannot determine either is not merely a casualty of that weighting."
    )
    return Section(setup.title("The same survey under a weighted distance"), text, table=pd.DataFrame(rows))


def _shares_section(setup: Setup, fit: Result, truth: Truth) -> Section:
    outputs = ["infected", *SHARES]  # A run without infections has no shares, and one of only NaN would fail.

    def percents(runs: Mapping[str, np.ndarray]) -> np.ndarray:
        return 100 * np.array([runs[name] for name in SHARES])

    ranges = [
        np.nanpercentile(
            percents(setup.simulate_over(f"shares over {table}", setup.model(), fit.tables[table], outputs)),
            [2.5, 50, 97.5],
            axis=1,
        )
        for table in ("posterior_stage1", "posterior")
    ]
    actual = None
    if truth:
        runs = setup.session.simulate("true shares", setup.model(), truth, runs=setup.runs, outputs=outputs)
        actual = np.nanmean(percents(runs), axis=1)
    low, _, high = ranges[0]
    spans = ", ".join(
        f"{name} {a:.0f} to {b:.0f}%" for name, a, b in zip(SETTINGS.values(), low, high, strict=True)
    )
    text = (
        "Household counts record how much infection came from outside the home, but not from where. "
        f"Stage 1 allows these shares of transmission: {spans}."
    )
    figure = _intervals(
        list(SETTINGS.values()), ranges, actual, "share of infections, %: median and 95% of runs"
    )
    return Section(setup.title("How well the shares of transmission are determined"), text, figure)


def _intervals(names: list[str], ranges: list[np.ndarray], truth: object, axis: str) -> "Figure":
    """Plot each stage's (low, middle, high) for every name."""
    figure, axes = new_figure(width=8, height=3.6)
    ax, at = axes[0, 0], np.arange(len(names))
    for stage, ((low, middle, high), colour, shift) in enumerate(
        zip(ranges, (MODEL, REFERENCE), (-0.14, 0.14), strict=True), 1
    ):
        ax.hlines(at + shift, low, high, color=colour, linewidth=2)
        ax.plot(middle, at + shift, "o", color=colour, markersize=5, label=f"stage {stage}")
    if truth is not None:
        ax.plot(truth, at, "|", color=DATA, markersize=20, markeredgewidth=1.5, label="truth")
    ax.set(yticks=at, yticklabels=names, xlabel=axis, xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    figure.legend(loc="outside right upper")
    return figure
