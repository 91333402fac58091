"""The figures of sweeps, checks and forward runs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from results._axes import LONGEST_NAME, category_axis, label_axis, name_panel
from results._sections import (
    DATA,
    MODEL,
    MOST_PANELS,
    MUTED,
    REFERENCE,
    label,
    legend_above,
    new_figure,
    panels,
    say_left_out,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INDEX_NAMES = {
    "ST": "share of the variance",
    "PRCC": "partial rank correlation",
    "mu_star": "mean absolute effect, mu*",
}
_MOST_OUTPUTS = 8
_MOST_PARAMETERS = 4
_MOST_RANKED = 25


def _band(ax: Any, x: Any, rows: pd.DataFrame, centre: str) -> None:
    ax.fill_between(x, rows["low"], rows["high"], color=MODEL, alpha=0.22, linewidth=0)
    ax.plot(x, rows[centre], "o-" if len(rows) < 25 else "-", color=MODEL, markersize=3.5)


def response_figure(response: pd.DataFrame, sensitivity: pd.DataFrame | None = None) -> "Figure":
    """A row for each output, and a column for each parameter: those that matter most, if they are ranked."""
    outputs = response["output"].unique()[:_MOST_OUTPUTS]
    count = min(response["parameter"].nunique(), _MOST_PARAMETERS)
    names = response["value"][pd.to_numeric(response["value"], errors="coerce").isna()]
    height = 2.1 + 0.045 * min(max(map(len, map(str, names)), default=0), LONGEST_NAME)  # Room to slant them.
    figure, axes = new_figure(
        len(outputs), count, width=min(3.5 + 2.5 * count, 9), height=0.6 + height * len(outputs), sharey="row"
    )
    for row, output in zip(axes, outputs, strict=True):
        own = response[response["output"] == output]
        ranked = (
            own if sensitivity is None else pd.concat([sensitivity[sensitivity["output"] == output], own])
        )
        ranked = ranked[ranked["parameter"].isin(own["parameter"])]
        row[0].set_ylabel(label(output))
        for ax, name in zip(row, ranked["parameter"].unique(), strict=False):
            rows = own[own["parameter"] == name]
            numbers = pd.to_numeric(rows["value"], errors="coerce")
            if numbers.notna().all():
                _band(ax, numbers, rows, "mean")
                ax.locator_params(axis="x", nbins=4)
            else:
                _ranges(ax, rows)
            ax.set_xlabel(label(name))
    say_left_out(figure, len(outputs), response["output"].nunique(), "outputs", "response.csv")
    say_left_out(figure, count, response["parameter"].nunique(), "parameters", "response.csv")
    return figure


def _ranges(ax: Any, rows: pd.DataFrame) -> None:
    """Draw each category's mean and range, with no line between categories."""
    places = np.arange(len(rows))
    ax.vlines(places, rows["low"], rows["high"], color=MODEL, alpha=0.3, linewidth=min(9, 90 / len(rows)))
    ax.plot(places, rows["mean"], "o", color=MODEL, markersize=4)
    ax.set_xlim(-0.5, len(rows) - 0.5)
    category_axis(ax, places, list(map(str, rows["value"])))


def sensitivity_figure(sensitivity: pd.DataFrame) -> "Figure":
    groups = list(sensitivity.groupby("output", sort=False))[:_MOST_OUTPUTS]
    figure, axes = panels(len(groups), 2)
    figure.set_figheight(0.5 + -(-len(groups) // 2) * (1.35 + 0.3 * min(len(groups[0][1]), _MOST_RANKED)))
    series = (
        [("ST", "total effect", MODEL), ("S1", "alone", REFERENCE)]
        if "ST" in sensitivity
        else [("PRCC", "PRCC", MODEL)]
        if "PRCC" in sensitivity
        else [("mu_star", "mu*", MODEL)]
    )
    for ax, (output, rows) in zip(axes, groups, strict=True):
        rows, thickness = rows.head(_MOST_RANKED), 0.8 / len(series)
        for offset, (column, meaning, colour) in enumerate(series):
            at = np.arange(len(rows)) - 0.4 + (offset + 0.5) * thickness
            ax.barh(at, rows[column], thickness, color=colour, alpha=0.8, label=meaning)
            ax.hlines(at, rows[f"{column}_low"], rows[f"{column}_high"], color="black", linewidth=1)
        marks = rows["monotonic"].map({True: "", False: " (not monotonic)"}) if "PRCC" in rows else ""
        ax.set_yticks(range(len(rows)), list(rows["parameter"].map(label) + marks))
        if "PRCC" in rows:
            ax.set_xlim(-1.02, 1.02)
            ax.axvline(0, color=MUTED, linewidth=1)
        ax.invert_yaxis()
        name_panel(ax, str(output), INDEX_NAMES[series[0][0]], "parameter")
    legend_above(figure, *axes[0].get_legend_handles_labels())
    say_left_out(figure, len(groups), sensitivity["output"].nunique(), "outputs", "sensitivity.csv")
    say_left_out(figure, _MOST_RANKED, len(groups[0][1]), "parameters", "sensitivity.csv")
    return figure


def check_figure(check: pd.DataFrame) -> "Figure":
    """For each parameter, estimates against the truth; and for posteriors, a histogram of the truth's rank."""
    from scipy.stats import binom

    groups = list(check.groupby("parameter", sort=False))[:_MOST_OUTPUTS]
    ranked = check["rank"].notna().any()
    figure, axes = new_figure(len(groups), 1 + ranked, width=9 if ranked else 6)
    for row, (name, rows) in zip(axes, groups, strict=True):
        colours = np.where(rows["covered"], MODEL, REFERENCE)
        row[0].vlines(rows["truth"], rows["low"], rows["high"], color=colours, alpha=0.5, linewidth=1)
        row[0].scatter(rows["truth"], rows["estimate"].astype(float), s=6, c=colours)
        row[0].plot(*[[rows["truth"].min(), rows["truth"].max()]] * 2, color=MUTED, linestyle="--")
        row[0].set(xlabel=f"true {label(name)}", ylabel="estimate and 95% interval")
        if ranked:
            bins = int(np.clip(len(rows) // 8, 4, 10))  # A U or a hump needs more than two.
            row[1].axhspan(*binom.interval(0.99, len(rows), 1 / bins), color=MUTED, alpha=0.2, linewidth=0)
            row[1].hist(rows["rank"], np.linspace(0, 1, bins + 1), color=MODEL, alpha=0.75, rwidth=0.95)
            row[1].set(xlabel=f"rank of the true {label(name)} in its posterior", ylabel="data sets")
            row[1].locator_params(axis="y", integer=True)
    say_left_out(figure, len(groups), check["parameter"].nunique(), "parameters", "check.csv")
    return figure


def outputs_figure(bands: pd.DataFrame, file: str = "output_bands.csv", *, changed: bool = False) -> "Figure":
    """Each array output along its labels or its length: the median and central 95% over runs, and any data.

    If the runs were `changed` from the fit, its data are only a reference.
    """
    lacking = {
        name: np.nan for name in ("panel", "x", "x_label", "observed", "data_low") if name not in bands
    }
    table = bands.assign(**lacking)
    table = table.assign(
        panel=table["panel"].astype(object).fillna(""), x=table["x"].fillna(table["element"])
    )
    every = list(table.groupby(["output", "panel"], sort=False))
    groups = sorted(every, key=lambda group: group[1]["observed"].isna().all())[:MOST_PANELS]
    figure, axes = panels(len(groups), 2 if len(groups) in (2, 4) else 3)
    if len(groups) == 1:
        figure.set_size_inches(9, 3.8)
    legend: dict[str, Any] = {}
    for ax, ((output, panel), unsorted) in zip(axes, groups, strict=True):
        rows = unsorted.sort_values("x", kind="stable")
        _forecast(ax, rows, changed)
        along = rows["x_label"].astype(object).fillna("element").iloc[0]
        name_panel(ax, str(panel), along, output)
        label_axis(ax, rows)
        legend |= dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    if table["observed"].notna().any():
        legend_above(figure, legend.values(), legend)
    say_left_out(figure, len(groups), len(every), "series", file)
    return figure


def _forecast(ax: Any, rows: pd.DataFrame, changed: bool) -> None:
    x, seen = rows["x"], rows[rows["observed"].notna()]
    if rows["data_low"].notna().any():
        ends = rows["data_low"], rows["data_high"]
        ax.fill_between(
            x, *ends, color=MODEL, alpha=0.12, linewidth=0, label="95% range with the data's noise"
        )
    _band(ax, x, rows, "median")
    ax.lines[-1].set_label("model: median and 95% range")
    if len(seen):
        size = 4 if len(rows) < 60 else 2
        style = {"color": DATA, "label": "observed"}
        if changed:
            style = {"color": MUTED, "markerfacecolor": "none", "label": "data, without the change"}
        ax.plot(seen["x"], seen["observed"], "o", markersize=size, **style)
        if seen["x"].max() < x.max():
            ax.axvline(
                seen["x"].max() + 0.5, color=MUTED, linestyle="--", linewidth=1, label="end of the data"
            )


def scalars_figure(runs: pd.DataFrame, names: list[str]) -> "Figure":
    figure, axes = panels(min(len(names), MOST_PANELS))
    for ax, name in zip(axes, names, strict=False):
        values = runs[name][np.isfinite(runs[name])]
        varies = len(values) and np.ptp(values) > 1e-9 * values.abs().max()
        ax.hist(values, 20 if varies else 1, color=MODEL, alpha=0.75)
        ax.set(xlabel=label(name), ylabel="runs")
    say_left_out(figure, len(axes), len(names), "outputs", "simulations.csv")
    return figure
