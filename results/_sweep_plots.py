"""The figures of a sweep's scenarios, and of its indices over time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from results._axes import label_axis, name_panel
from results._run_plots import INDEX_NAMES
from results._sections import DATA, MODEL, MUTED, label, legend_above, new_figure, panels, say_left_out

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (MODEL, "#d9622b", "#1b9e77", "#9c4fa8", "#c99700", "#56b4e9", "#a6325a")
_MOST_PANELS = 6
_MOST_CONTRASTS = 20


def contrasts_figure(contrasts: pd.DataFrame, scenarios: pd.Series) -> "Figure":
    """A panel for each output, with a line for each scenario. `scenarios` names that of each row."""
    groups = list(contrasts.groupby("output", sort=False))
    figure, axes = panels(min(len(groups), _MOST_PANELS), 2)
    count = len(groups[0][1])
    figure.set_figheight(0.4 + -(-len(axes) // 2) * (1.1 + 0.28 * min(count, _MOST_CONTRASTS)))
    for ax, (output, every) in zip(axes, groups, strict=False):
        rows = every.head(_MOST_CONTRASTS)
        at = np.arange(len(rows))
        ax.axvline(0, color=MUTED, linestyle="--", linewidth=1)
        ax.hlines(at, rows["difference_low"], rows["difference_high"], color=MODEL, alpha=0.35, linewidth=6)
        ax.plot(rows["difference"], at, "o", color=MODEL, markersize=5)
        ax.set_yticks(at, list(map(label, scenarios[rows.index])))
        ax.set_ylim(len(rows) - 0.5, -0.5)
        name_panel(ax, str(output), "scenario minus baseline", "scenario")
        ax.locator_params(axis="x", nbins=5)
    say_left_out(figure, len(axes), len(groups), "outputs", "contrasts.csv")
    say_left_out(figure, _MOST_CONTRASTS, count, "scenarios", "contrasts.csv")
    return figure


def series_figure(series: pd.DataFrame) -> "Figure":
    """A row for each series: the scenarios over one another, and beside them their differences from the baseline."""
    groups, names = list(_by_panel(series)), series["scenario"].unique()
    compared = "difference" in series
    chosen = names[np.unique(np.linspace(0, len(names) - 1, len(_COLOURS)).round().astype(int))]
    colours = dict(zip(chosen, _COLOURS, strict=False))
    if compared:
        baselines = series.groupby("scenario")["difference"].count().loc[lambda count: count == 0].index
        if len(baselines) == 1:
            colours = {baselines[0]: DATA} | dict(zip(chosen[chosen != baselines[0]], _COLOURS, strict=False))
    figure, axes = new_figure(min(len(groups), _MOST_PANELS), 1 + compared)
    figure.set_figheight(figure.get_figheight() + 0.5)
    for row, (title, rows) in zip(axes, groups, strict=False):
        for name, colour in colours.items():
            own = rows[rows["scenario"] == name]
            _curve(row[0], own, ("median", "low", "high"), colour, name)
            if compared:
                _curve(row[1], own, ("difference", "difference_low", "difference_high"), colour, name)
        _name_axes(row[0], rows, title, rows["output"].iloc[0])
        if compared:
            row[1].axhline(0, color=MUTED, linestyle="--", linewidth=1)
            _name_axes(row[1], rows, title, "scenario minus baseline")
    if len(names) > 1:
        _legend(figure, *axes[0, 0].get_legend_handles_labels())
    say_left_out(figure, len(axes), len(groups), "series", "series.csv")
    say_left_out(figure, len(colours), len(names), "scenarios", "series.csv")
    return figure


def series_indices_figure(sensitivity: pd.DataFrame, index: str) -> "Figure":
    """A panel for each series, with a curve for each of the inputs that ever matter most."""
    groups = list(_by_panel(sensitivity))
    names = (
        sensitivity[index].abs().groupby(sensitivity["parameter"]).max().sort_values(ascending=False).index
    )
    figure, axes = panels(min(len(groups), _MOST_PANELS), 2)
    if len(groups) == 1:
        figure.set_size_inches(9, 3.8)
    for ax, (title, rows) in zip(axes, groups, strict=False):
        for name, colour in zip(names, _COLOURS, strict=False):
            _curve(
                ax, rows[rows["parameter"] == name], (index, f"{index}_low", f"{index}_high"), colour, name
            )
        _name_axes(ax, rows, title, INDEX_NAMES[index])
    _legend(figure, *axes[0].get_legend_handles_labels())
    say_left_out(figure, len(axes), len(groups), "series", "sensitivity.csv")
    say_left_out(figure, len(_COLOURS), len(names), "parameters", "sensitivity.csv")
    return figure


def _by_panel(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    panel = table["panel"].astype(object).fillna("") if "panel" in table else pd.Series("", table.index)
    for (output, name), rows in table.groupby([table["output"], panel], sort=False):
        yield f"{output}: {name}" if name != "" else str(output), rows.sort_values("x", kind="stable")


def _curve(ax: Any, rows: pd.DataFrame, columns: tuple[str, str, str], colour: str, name: str) -> None:
    centre, low, high = (rows[column] for column in columns)
    ax.fill_between(rows["x"], low, high, color=colour, alpha=0.15, linewidth=0)
    # matplotlib leaves a label that starts with an underscore out of a legend.
    ax.plot(
        rows["x"],
        centre,
        "o-" if len(rows) < 15 else "-",
        color=colour,
        markersize=3,
        label=f" {label(name)}",
    )


def _name_axes(ax: Any, rows: pd.DataFrame, title: str, y: object) -> None:
    along = rows["x_label"].dropna() if "x_label" in rows else ()
    name_panel(ax, title, next(iter(along), "element"), y)
    label_axis(ax, rows)


def _legend(figure: "Figure", handles: list[Any], texts: list[str]) -> None:
    if max(map(len, texts)) < 24:
        legend_above(figure, handles, texts)
    else:
        figure.legend(handles, texts, loc="outside upper right", ncols=2, fontsize=9, frameon=False)
