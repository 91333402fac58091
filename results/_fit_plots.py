"""The figures of a fit: posterior, convergence, profiles and predictions."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from results._axes import label_axis, name_panel
from results._marginals import categorical, marginal
from results._sections import (
    DATA,
    MODEL,
    MOST_PANELS,
    MUTED,
    REFERENCE,
    fixed_grid_figure,
    label,
    legend_above,
    panels,
    say_left_out,
)
from results._shares import as_shares, pooled_outcomes
from results._weighted import normalised, resample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PAIRED = 8


def posterior_figure(
    posterior: pd.DataFrame,
    prior: pd.DataFrame | None = None,
    exact: pd.DataFrame | None = None,
    densities: pd.DataFrame | None = None,
) -> "Figure":
    """A pair plot. `exact` is a weighted regular grid.

    A prior is drawn from `densities`. One that has none is estimated from its evenly spaced quantiles, in `prior`.
    """
    names = [name for name in posterior.columns if name not in ("weight", "distance")]
    weights = normalised(posterior["weight"])
    posterior, prior, categories = _coded(posterior, prior, names)
    if len(names) == 1 or len(names) > MOST_PAIRED:
        figure, diagonal = panels(min(len(names), 2 * MOST_PANELS), 4)
        for ax, name in zip(diagonal, names, strict=False):
            ax.set_xlabel(label(name))
        say_left_out(figure, len(diagonal), len(names), "parameters", "posterior.csv")
    else:
        side = min(2.2 + 2.1 * len(names), 10.5)
        cells = [(row, column) for row in range(len(names)) for column in range(row + 1)]
        figure, axes = fixed_grid_figure(cells, width=side, height=0.85 * side, gap=(0.15, 0.15))
        diagonal = [axes[at, at] for at in range(len(names))]
        rng = np.random.default_rng(0)
        draws = posterior.iloc[resample(weights, 1500, rng)]
        spread = {name: draws[name] + rng.uniform(-0.25, 0.25, len(draws)) for name in categories}
        _pairs(axes, draws.assign(**spread), names, exact)
    for ax, name in zip(diagonal, names, strict=False):
        values = posterior[name].to_numpy()
        own = pd.DataFrame() if densities is None else densities[densities["parameter"].map(str) == name]
        quantiles = prior[name].to_numpy() if prior is not None and name in prior else None
        if name in categories:
            categorical(ax, categories[name], values, weights, own, quantiles)
        else:
            marginal(ax, values, weights, own, quantiles)
        if exact is not None and name not in categories:
            mass = exact.groupby(name)["weight"].sum()
            density = mass / np.gradient(mass.index)
            ax.plot(mass.index, density, color=REFERENCE, linewidth=2, label="exact posterior")
            ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * density.max()))
    if 1 < len(names) <= MOST_PAIRED:
        for ax in diagonal[1:]:  # The left side belongs to the pairs.
            ax.yaxis.set(visible=True, label_position="right", ticks=[])
        for row, column in zip(*np.tril_indices(len(names), -1), strict=True):
            axes[row, column].set(xlim=diagonal[column].get_xlim(), ylim=diagonal[row].get_xlim())
            for axis, name in (
                (axes[row, column].xaxis, names[column]),
                (axes[row, column].yaxis, names[row]),
            ):
                if name in categories:
                    axis.set_ticks(range(len(categories[name])), [word[:9] for word in categories[name]])
    keys = {text: mark for ax in diagonal for mark, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    if 1 < len(names) <= MOST_PAIRED:
        figure.legend(keys.values(), keys, loc="upper right", frameon=False)
    else:
        legend_above(figure, keys.values(), keys)
    return figure


def _coded(
    posterior: pd.DataFrame, prior: pd.DataFrame | None, names: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None, dict[str, list[str]]]:
    """The tables with each value of text as its place in a list, and those lists."""
    categories = {}
    for name in names:
        if posterior[name].dtype.kind not in "iuf":
            texts = [
                table[name].map(str) for table in (posterior, prior) if table is not None and name in table
            ]
            places = {text: place for place, text in enumerate(sorted(set().union(*texts)))}
            posterior = posterior.assign(**{name: texts[0].map(places)})
            if prior is not None and name in prior:
                prior = prior.assign(**{name: texts[1].map(places)})
            categories[name] = [label(text) for text in places]
    return posterior, prior, categories


def _pairs(axes: Any, draws: pd.DataFrame, names: list[str], exact: pd.DataFrame | None) -> None:
    for (row, column), ax in axes.items():
        if column < row:
            ax.plot(
                draws[names[column]],
                draws[names[row]],
                ".",
                color=MODEL,
                markersize=3,
                alpha=0.3,
                markeredgewidth=0,
            )
            ax.locator_params(nbins=4 if len(names) < 5 else 3)
            if exact is not None:
                mass = exact.pivot_table("weight", names[row], names[column], aggfunc="sum")
                ordered = np.sort(mass.to_numpy().ravel())
                levels = ordered[np.searchsorted(np.cumsum(ordered), [0.05, 0.5])]
                ax.contour(mass.columns, mass.index, mass, np.unique(levels), colors=REFERENCE)
        ax.tick_params(labelsize=8)
        for axis, outer in ((ax.xaxis, row == len(names) - 1), (ax.yaxis, column == 0)):
            axis.set_visible(outer)
        ax.set_xlabel(label(names[column]) if row == len(names) - 1 else "")
        ax.set_ylabel(label(names[row]) if column == 0 and row else "")


def convergence_figure(generations: pd.DataFrame) -> "Figure":
    names = [name.removeprefix("mean:") for name in generations.columns if name.startswith("mean:")][:9]
    cells = [divmod(at, 3) for at in range(3 + len(names))]
    figure, grid = fixed_grid_figure(cells, width=9, height=0.2 + 2.1 * (cells[-1][0] + 1), gap=(0.95, 0.8))
    axes = list(grid.values())
    steps = generations["generation"]
    schedule = "power" if "power" in generations else "threshold"
    for ax, column in zip(axes, (schedule, "acceptance", "effective_sample_size"), strict=False):
        values = (
            generations[column].where(generations[column] > 0) if column == "power" else generations[column]
        )
        ax.plot(steps, values, "o-", color=MODEL, markersize=4)
        ax.set_ylabel(column.replace("_", " "))
        if values.min() > 0 and values.max() > 20 * values.min():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")  # Powers of ten would load the parser of mathematics.
            ax.minorticks_off()
        elif values.min() >= 0:
            ax.set_ylim(bottom=0)
    for ax, name in zip(axes[3:], names, strict=True):
        mean, sd = generations[f"mean:{name}"], generations[f"sd:{name}"]
        ax.fill_between(steps, mean - sd, mean + sd, color=MODEL, alpha=0.2, linewidth=0)
        ax.plot(steps, mean, color=MODEL)
        ax.set_title(label(name), fontsize=min(11, 280 / len(label(name))), y=1)
        ax.set_ylabel("mean and sd")
    for ax in axes:
        ax.set_xlabel("generation")
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=4)
        if ax.get_yscale() == "linear":
            ax.locator_params(axis="y", nbins=4)
        elif ax.get_ylim()[1] < 100 * ax.get_ylim()[0]:
            ax.locator_params(axis="y", subs=(1, 3))
    return figure


def profile_figure(
    points: pd.DataFrame, curves: pd.DataFrame | None, parameters: dict[str, dict[str, Any]]
) -> "Figure":
    shown = list(parameters.items())[: 2 * MOST_PANELS]
    figure, axes = panels(len(shown), 1 if len(shown) <= 2 else 2 if len(shown) <= 6 else 3)
    figure.set_figwidth(6 if len(shown) <= 6 else 9)  # It shares the first screen with the estimates.
    for ax, (name, found) in zip(axes, shown, strict=True):
        own = _last_stage(points[points["profiled"] == name]).sort_values(name)
        own = own if len(own) else points
        curve = (
            own.rename(columns={"value": "_", name: "value"})
            if curves is None
            else _last_stage(curves[curves["parameter"] == name])
        )
        top = curve["log_likelihood"].max()
        ax.plot(own[name], own["log_likelihood"] - top, ".", color=MUTED, markersize=4)
        ax.plot(curve["value"], curve["log_likelihood"] - top, color=MODEL)
        ax.axhline(-found["cutoff"], color=REFERENCE, linewidth=1, linestyle="--")
        ax.axvspan(found["low"], found["high"], color=MODEL, alpha=0.1, linewidth=0)
        depth = 4 * found["cutoff"] + (2 * own["mc_se"].median() if "mc_se" in own else 0)
        near = own[name][own["log_likelihood"] - top > -depth]
        ends = [min(near.min(), found["low"]), max(near.max(), found["high"])]
        if ends[0] < ends[1]:
            ax.set_xlim(ends[0] - 0.05 * np.ptp(ends), ends[1] + 0.05 * np.ptp(ends))
        depth = min(depth, 1.1 * max(top - own["log_likelihood"].min(), 1.5 * found["cutoff"]))
        ax.set_ylim(-depth, max(own["log_likelihood"].max() - top, 0) + 0.08 * depth)
        ax.set_xlabel(label(name) + ("" if found["interval"] == "ok" else f" ({found['interval']})"))
        ax.locator_params(axis="x", nbins=5)
    figure.supylabel("log-likelihood, from its peak", fontsize=9.5)
    say_left_out(figure, len(shown), len(parameters), "parameters", "profile.csv")
    return figure


def _last_stage(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["stage"] == table["stage"].max()] if "stage" in table else table


def predictive_figure(predictive: pd.DataFrame) -> "Figure":
    """Observed points over the model's median and 95% range."""
    table = as_shares(predictive.assign(panel=predictive["panel"].astype(object).fillna("").map(str)))
    every = list(table.groupby(["output", "panel"], sort=False))
    # Each target's first panels come before any target's later ones, so that none goes unseen.
    rank = pd.DataFrame([names for names, _ in every]).groupby(0).cumcount()
    groups = [every[at] for at in sorted(np.argsort(rank.to_numpy(), kind="stable")[:MOST_PANELS])]
    figure, axes = panels(len(groups))
    key = "model: median and 95% range" + ",\nclipped to the limits" * ("censored" in table)
    several = table["output"].nunique() > 1
    for ax, ((output, panel), unsorted) in zip(axes, groups, strict=True):
        rows = unsorted.sort_values("x", kind="stable")
        x = rows["x"]
        if (pooled := pooled_outcomes(rows)) is not None:
            ax.plot(pooled["x"], pooled["mean"], color=MODEL, label="model: mean")
        elif len(rows) > 16:
            ax.fill_between(x, rows["low"], rows["high"], color=MODEL, alpha=0.25, linewidth=0)
            ax.plot(x, rows["median"], color=MODEL, label=key)
        else:
            ax.vlines(x, rows["low"], rows["high"], color=MODEL, alpha=0.35, linewidth=9)
            ax.plot(
                x,
                rows["median"],
                "_",
                color=MODEL,
                markersize=14,
                markeredgewidth=2,
                label=key,
            )
            if len(rows) == 1 or not (x % 1).any():
                ax.set(xticks=x if len(rows) > 1 else [], xlim=(x.min() - 0.6, x.max() + 0.6))
        _observed(ax, rows if pooled is None else pooled)
        title = ": ".join(filter(None, [str(output) if several or not panel else "", panel]))
        y = next(iter(rows["y_label"].replace("", None).dropna() if "y_label" in rows else ()), output)
        y = "share" if "trials" in rows and rows["trials"].notna().all() else y
        name_panel(ax, title, rows["x_label"].iloc[0] if len(rows) > 1 else "the one observed value", y)
        label_axis(ax, rows)
    keys = {text: mark for ax in axes for mark, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    legend_above(figure, list(keys.values()), list(keys))
    say_left_out(figure, len(groups), len(every), "panels", "predictive.csv")
    return figure


def _observed(ax: Any, rows: pd.DataFrame) -> None:
    """Dots, and for censored values triangles that point to where the truth lies."""
    sides = rows["censored"].astype(object).fillna("") if "censored" in rows else pd.Series("", rows.index)
    size = 4 if len(rows) < 60 else 2
    for side, marker, text in (("", "o", "observed"), ("left", "v", "at most"), ("right", "^", "at least")):
        if len(own := rows[sides == side]):
            ax.plot(
                own["x"], own["observed"], marker, color=DATA, markersize=size + 2 * bool(side), label=text
            )
