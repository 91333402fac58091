"""The fitted epidemic described: the figures of the paper that are not tables."""

from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.stamford_hill import households, positivity
from calibration._papers.stamford_hill.setup import COLOURS, RISKS, SETTINGS, SHARES, Setup
from results import Result
from results._internal import DATA, MODEL, Section, new_figure, panels, quantiles
from simulators.bipartite import paper_rules
from targets.published import stamford_hill as published


def describe(setup: Setup, fit: Result) -> Reproduction:
    outputs = [*SHARES, *RISKS, "trajectory", "incidence", *households.OUTPUTS]
    runs = setup.simulate("the unchanged network", fit, outputs)
    by_setting = pd.DataFrame([_setting_row(setup, fit, runs, setting) for setting in SETTINGS])
    sections = [_settings_section(setup, runs, by_setting), _curves_section(setup, runs)]
    return (
        Reproduction(sections=sections, tables={"settings": by_setting})
        + households.unchanged(setup, runs)
        + positivity.describe(setup, fit)
        + Reproduction(sections=[_censoring_section(setup)])
    )


def _setting_row(setup: Setup, fit: Result, runs: Arrays, setting: str) -> dict[str, Any]:
    network, posterior = setup.network, fit.posterior
    sizes = network.sizes[network.of_type(setting)]
    size = len(network) if setting == "community" else np.nan
    if len(sizes):
        size = np.median(np.repeat(sizes, sizes))
    beta, gamma = posterior[f"beta_{setting}"], paper_rules()["parameters"]["gamma"]
    levels = [0.5, 0.025, 0.975]
    found = {
        "sitp": quantiles(beta / (beta + gamma), posterior["weight"], levels),
        "pair": quantiles(beta / (beta + size * gamma), posterior["weight"], levels),
        "share": np.nanquantile(runs[f"share_{setting}"], levels),
        "risk": np.nanquantile(runs[f"risk_{setting}"], levels),
    }
    return {"setting": setting, "typical_size": size} | {
        name + end: value
        for name, values in found.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }


def _settings_section(setup: Setup, runs: Arrays, by_setting: pd.DataFrame) -> Section:
    def with_interval(name: str, digits: str = ".1f") -> list[str]:
        values = 100 * by_setting[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        return [f"{middle:{digits}} ({low:{digits}} to {high:{digits}})" for middle, low, high in values]

    table = pd.DataFrame(
        {
            "setting": SETTINGS.values(),
            "transmission activity, %": with_interval("share"),
            "relative risk, %": with_interval("risk"),
            "SITP, %": with_interval("sitp"),
            "typical size n": by_setting["typical_size"],
            "chance for one pair, %": with_interval("pair", ".2g"),
        }
    )
    figure, axes = new_figure(1, 2, height=3.2, sharey=True)
    for ax, names, title in zip(
        axes[0], (SHARES, RISKS), ("transmission activity, %", "relative risk, %"), strict=True
    ):
        for at, (name, colour) in enumerate(zip(names, COLOURS.values(), strict=True)):
            low, lower, middle, upper, high = 100 * np.nanquantile(
                runs[name], [0.025, 0.25, 0.5, 0.75, 0.975]
            )
            ax.hlines([at, at], [low, lower], [high, upper], color=colour, linewidth=[1.5, 8])
            ax.plot(middle, at, "|", color=DATA, markersize=10)
        ax.set(xlabel=title, xlim=(0, None))
    axes[0, 0].set(
        yticks=range(len(SETTINGS)), yticklabels=SETTINGS.values(), ylim=(len(SETTINGS) - 0.5, -0.5)
    )
    text = (
        "Transmission activity is a setting's share of infections, and relative risk its infections over its "
        f"memberships: medians, with the middle 50% and 95% of {setup.runs:,} runs, unbinned.\n\n"
        "SITP is the paper's beta / (beta + gamma), with the posterior's 95% interval. Rates here are divided by the "
        "size of the place, so the chance that one case infects one given adult is the smaller "
        "(beta/n) / (beta/n + gamma), shown for the size n of the median member's place."
    )
    return Section(setup.title("Transmission by setting"), text, figure, table)


def _curves_section(setup: Setup, runs: Arrays) -> Section:
    figure, ((stages, incidence),) = new_figure(1, 2, width=11, height=3.4)
    days = np.arange(runs["trajectory"].shape[1])
    low, middle, high = np.percentile(runs["trajectory"], [2.5, 50, 97.5], axis=0)
    for at, name in enumerate(["susceptible", "exposed", "infectious", "removed"]):
        (line,) = stages.plot(days, middle[:, at], label=name)
        stages.fill_between(days, low[:, at], high[:, at], color=line.get_color(), alpha=0.2, linewidth=0)
    stages.set(
        xlabel="day",
        ylabel="people: median and 95% of runs",
        xlim=(0, days[-1]),
        ylim=(0, 1.2 * len(setup.network)),
    )
    stages.legend(loc="upper right", ncols=2)
    incidence.stackplot(
        days[1:], runs["incidence"].mean(axis=0)[1:].T, colors=COLOURS.values(), labels=SETTINGS.values()
    )
    incidence.set(xlabel="day", ylabel="mean infections a day", xlim=(0, days[-1]))
    incidence.legend(reverse=True, loc="upper left", bbox_to_anchor=(1, 1))
    return Section(setup.title("Epidemic curves"), figure=figure)


def _censoring_section(setup: Setup) -> Section:
    survey = pd.DataFrame(vars(setup.design))
    by_size = survey[survey["tested"] > 0].groupby("size")
    figure, axes = panels(len(by_size), 5)
    figure.set_figheight(0.5 + 1.6 * -(-len(by_size) // 5))
    for ax, (size, rows) in zip(axes, by_size, strict=True):
        households = rows.groupby("tested")["households"].sum()
        ax.bar(households.index, households / households.sum(), color=MODEL)
        ax.set(title=f"size {size} (n = {households.sum()})", xlim=(0.4, size + 0.6), ylim=(0, 1))
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=5)
    figure.supxlabel("members tested", fontsize=9.5)
    figure.supylabel("share of households", fontsize=9.5)
    text = "The paper's Figure 2: how many members were tested, in randomly sampled households with any test."
    if setup.synthetic:
        text += f" The synthetic survey tests {published.TESTED_SHARE:.1%} of people, chosen at random."
    return Section(setup.title("Censoring distributions"), text, figure)
