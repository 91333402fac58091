"""The counterparts of the paper's figures."""

import calendar
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from results._internal import DATA, MODEL, MUTED, REFERENCE, new_figure
from simulators.amish._internal import AGE_GROUPS, SUMMER_BREAK
from targets.published import amish as published

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def reproduction_number(table: pd.DataFrame, days: list[int]) -> "Figure":
    figure, ((axis,),) = new_figure(height=3.6)
    for (name, curve), colour in zip(
        table.groupby("variant", sort=False), (REFERENCE, MUTED, MODEL), strict=True
    ):
        marked = curve["day"].isin(days)
        axis.plot(curve["day"][~marked], curve["r0"][~marked], color=colour, label=name)
        axis.errorbar(
            curve["day"][marked], curve["r0"][marked], 1.96 * curve["error"][marked], fmt="o", color=colour
        )
    axis.set(xlabel="Day of introduction", ylabel="R0", ylim=(0, None))
    axis.legend(loc="lower center")
    return figure


def sizes(runs: dict[str, Arrays]) -> "Figure":
    figure, axes = new_figure(2, 4, height=4.6, sharey=True)
    measures = {"fraction_infected": "fraction infected", "cases": "cases"}
    for row, (output, name) in zip(axes, measures.items(), strict=True):
        for axis, (setting, each), most in zip(
            row, runs.items(), published.TABLE_2[f"{name}, most"], strict=True
        ):
            axis.hist(
                each[output], 25, range=(0, 1.05 * max(each[output].max(), most, 1e-3)), color=MODEL, log=True
            )
            axis.axvline(most, color=REFERENCE, label="paper's largest")
            axis.set(title=setting if output == "fraction_infected" else "", xlabel=name.capitalize())
            axis.locator_params("x", nbins=3)
        row[0].set(ylabel="Runs", ylim=(0.7, 1.5 * len(each[output])))
    axes[0, -1].legend(fontsize=8)
    return figure


def reach(districts: pd.DataFrame, runs: dict[str, Arrays]) -> "Figure":
    from matplotlib.colors import PowerNorm

    figure, axes = new_figure(2, 2, height=5.6, sharex=True, sharey=True)
    shares = {setting: each["district_reached"].mean(axis=0) for setting, each in runs.items()}
    norm = PowerNorm(0.5, 0, max(share.max() for share in shares.values()))
    for axis, (setting, share) in zip(axes.flat, shares.items(), strict=True):
        order = np.argsort(share)
        lon, lat = (districts[name].to_numpy()[order] for name in ("lon", "lat"))
        dots = axis.scatter(lon, lat, c=share[order], s=7, norm=norm, cmap="viridis_r", linewidths=0)
        axis.set(title=setting, xlabel="Longitude", ylabel="Latitude")
        axis.label_outer()
    figure.colorbar(dots, ax=axes, label="Share of runs")
    return figure


def density(runs: dict[str, Arrays]) -> "Figure":
    figure, (axes,) = new_figure(1, 4, sharex=True, sharey=True)
    for axis, (setting, each) in zip(axes, runs.items(), strict=True):
        axis.scatter(
            each["source_density"], each["fraction_infected"], s=6, color=MODEL, alpha=0.5, linewidths=0
        )
        axis.set(title=setting, xlabel="Districts within 250 km")
    axes[0].set_ylabel("Fraction infected")
    return figure


def courses(runs: Arrays) -> "Figure":
    figure, ((axis,),) = new_figure(height=3.4)
    large = np.flatnonzero(runs["cases"] > 100)[:10]
    chosen = large if len(large) else np.argsort(runs["fraction_infected"])[-10:]
    for run in chosen:
        prevalence = runs["weekly_prevalence"][run, : int(runs["duration"][run]) // 7 + 2]
        axis.plot((runs["start_day"][run] + 7 * np.arange(len(prevalence))) / 365, prevalence, linewidth=1)
    end = (runs["start_day"] + runs["duration"])[chosen].max() / 365
    for year in range(int(end) + 1):
        axis.axvspan(*(year + day / 365 for day in SUMMER_BREAK), color="gold", alpha=0.2, linewidth=0)
    axis.set(
        xlabel="Years from 1 January of the year of introduction", ylabel="People infected", xlim=(0, end)
    )
    return figure


def routes(runs: Arrays, activities: list[str]) -> "Figure":
    figure, ((left, right),) = new_figure(1, 2, height=4, width_ratios=[3, 2])
    total = max(runs["transmissions"].sum(), 1)
    shares = pd.Series(runs["by_activity"].sum(axis=0) / total, activities).sort_values()
    shown = pd.concat([pd.Series({"all others": shares.iloc[:-14].sum()}), shares.iloc[-14:]])
    left.barh(shown.index, shown, color=MODEL)
    right.barh(AGE_GROUPS, runs["by_age_group"].sum(axis=0) / total, color=MODEL)
    for axis in (left, right):
        axis.set_xlabel("Share of transmissions")
    return figure


def montana(runs: dict[str, Arrays]) -> "Figure":
    figure, (axes,) = new_figure(1, 2, sharex=True, sharey=True)
    most = max(each["people_infected"].max() for each in runs.values())
    for axis, (version, each) in zip(axes, runs.items(), strict=True):
        axis.hist(each["people_infected"], np.arange(0, most + 6, 5), color=MODEL)
        axis.set(title=version, xlabel="People infected")
    axes[0].set_ylabel("Runs")
    return figure


def months(infected: NDArray[np.float64]) -> "Figure":
    figure, ((axis,),) = new_figure(height=3.6)
    for month, each in enumerate(infected):
        axis.hlines(each, month - 0.15, month + 0.15, color=DATA, linewidth=0.5)
        axis.hlines(
            each.mean(),
            month - 0.4,
            month + 0.4,
            color=REFERENCE,
            linewidth=3,
            label=None if month else "mean",
        )
    axis.set_xticks(range(12), calendar.month_abbr[1:])
    axis.set_ylabel("Fraction infected")
    axis.legend()
    return figure


def morris(indices: pd.DataFrame) -> "Figure":
    figure, (axes,) = new_figure(1, 2, height=3.8)
    for axis, (output, each) in zip(axes, indices.groupby("output", sort=False), strict=False):
        each = each.sort_values("mu_star")
        margins = [each["mu_star"] - each["mu_star_low"], each["mu_star_high"] - each["mu_star"]]
        axis.barh(each["parameter"], each["mu_star"], xerr=margins, color=MODEL, ecolor=MUTED)
        axis.set_xlabel(f"Effect on {output}")
    return figure


def response(points: pd.DataFrame) -> "Figure":
    figure, (axes,) = new_figure(1, 2)
    for axis, output in zip(axes, ("cases", "districts_infected"), strict=True):
        for delay, colour in zip(points["response_delay"].unique(), (MODEL, REFERENCE), strict=True):
            each = points[(points["response_delay"] == delay) | (points["contact_reduction"] == 0)]
            when = f"{delay} days after the first case" if delay else "at the first case"
            axis.errorbar(
                each["contact_reduction"],
                each[output],
                1.96 * each[f"{output}_error"],
                fmt="o-",
                color=colour,
                label=when,
            )
        axis.set(
            xlabel="Trips between districts called off",
            ylabel=f"Mean {output.replace('_', ' ')}",
            ylim=(0, None),
        )
    axes[0].legend()
    return figure
