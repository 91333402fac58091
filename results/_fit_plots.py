"""The figures of a fit: posterior, convergence, profiles and predictions."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from results._axes import label_axis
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
from results._weighted import effective_size, normalised, quantiles, resample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PAIRED = 8


def posterior_figure(
    posterior: pd.DataFrame, prior: pd.DataFrame | None = None, exact: pd.DataFrame | None = None
) -> "Figure":
    """A pair plot. `prior` holds evenly spaced quantiles, and `exact` a weighted regular grid."""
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
        if name in categories:
            _bars(ax, name, categories[name], posterior[name].to_numpy(), weights, prior)
        else:
            _marginal(ax, name, posterior[name].to_numpy(), weights, prior, exact)
    if 1 < len(names) <= MOST_PAIRED:
        for row, column in zip(*np.tril_indices(len(names), -1), strict=True):
            axes[row, column].set(xlim=diagonal[column].get_xlim(), ylim=diagonal[row].get_xlim())
            for axis, name in (
                (axes[row, column].xaxis, names[column]),
                (axes[row, column].yaxis, names[row]),
            ):
                if name in categories:
                    axis.set_ticks(range(len(categories[name])), [word[:9] for word in categories[name]])
    handles, texts = diagonal[0].get_legend_handles_labels()
    figure.legend(
        handles, texts, loc="upper right" if 1 < len(names) <= MOST_PAIRED else "outside upper right"
    )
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


def _bars(
    ax: Any, name: str, categories: list[str], places: Any, weights: Any, prior: pd.DataFrame | None
) -> None:
    at = np.arange(len(categories))
    ax.bar(at, np.bincount(places, weights, len(at)), 0.7, color=MODEL, alpha=0.75, label="fitted posterior")
    if prior is not None and name in prior:
        shares = np.bincount(prior[name], minlength=len(at)) / len(prior)
        ax.hlines(shares, at - 0.45, at + 0.45, color=MUTED, linestyle="--", label="prior")
    ax.set_xticks(at, categories, rotation=30 * (sum(map(len, categories)) > 24))
    ax.set(xlim=(-0.6, len(at) - 0.4), ylim=(0, 1.02), yticks=[0, 0.5, 1])


def _marginal(
    ax: Any, name: str, values: Any, weights: Any, prior: pd.DataFrame | None, exact: pd.DataFrame | None
) -> None:
    low, high = quantiles(values, weights, [0.001, 0.999])
    integer = values.dtype.kind == "i" and high - low < 60
    count = int(np.clip(effective_size(weights) ** 0.5, 8, 30))
    pad = 0.5 if integer else max(1e-9 * abs(low), 1e-300) if high > low else 0.01 * abs(low) or 0.5
    edges = np.linspace(low - pad, high + pad, high - low + 2 if integer else count + 1)
    histogram = np.histogram(values, edges, weights=weights)[0] / np.diff(edges)
    ax.stairs(histogram, edges, fill=True, color=MODEL, alpha=0.75, label="fitted posterior")
    margin = 0.08 * (edges[-1] - edges[0])
    if prior is not None and name in prior:
        levels = prior[name].to_numpy(dtype=float)
        if integer:
            at, counts = np.unique(levels, return_counts=True)
            density = counts / len(levels)
        else:
            at = (levels[10:] + levels[:-10]) / 2
            density = 10 / len(levels) / np.maximum(levels[10:] - levels[:-10], 1e-300)
            at, density = np.r_[levels[0], at, levels[-1]], np.r_[density[0], density, density[-1]]
        ax.plot(at, np.minimum(density, 1.5 * histogram.max()), color=MUTED, linestyle="--", label="prior")
    if exact is not None:
        mass = exact.groupby(name)["weight"].sum()
        ax.plot(
            mass.index, mass / np.gradient(mass.index), color=REFERENCE, linewidth=2, label="exact posterior"
        )
    ax.set(xlim=(edges[0] - margin, edges[-1] + margin), ylim=(0, None), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.locator_params(axis="x", nbins=4)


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
    figure, grid = fixed_grid_figure(cells, width=9, height=0.3 + 2 * (cells[-1][0] + 1), gap=(0.75, 0.6))
    axes = list(grid.values())
    steps = generations["generation"]
    schedule = "power" if "power" in generations else "threshold"
    for ax, column in zip(axes, (schedule, "acceptance", "effective_sample_size"), strict=False):
        values = (
            generations[column].where(generations[column] > 0) if column == "power" else generations[column]
        )
        ax.plot(steps, values, "o-", color=MODEL, markersize=4)
        ax.set_title(column.replace("_", " "), y=1)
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
    for ax in axes:
        ax.set_xlabel("generation" * (ax in axes[-3:]))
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
    rank = pd.DataFrame([key for key, _ in every]).groupby(0).cumcount()
    groups = [every[at] for at in sorted(np.argsort(rank.to_numpy(), kind="stable")[:MOST_PANELS])]
    figure, axes = panels(len(groups))
    several = table["output"].nunique() > 1
    for ax, ((output, panel), unsorted) in zip(axes, groups, strict=True):
        rows = unsorted.sort_values("x", kind="stable")
        x = rows["x"]
        if (pooled := pooled_outcomes(rows)) is not None:
            ax.plot(pooled["x"], pooled["mean"], color=MODEL, label="model: mean")
        elif len(rows) > 16:
            ax.fill_between(x, rows["low"], rows["high"], color=MODEL, alpha=0.25, linewidth=0)
            ax.plot(x, rows["median"], color=MODEL, label="model: median and 95% range")
        else:
            ax.vlines(x, rows["low"], rows["high"], color=MODEL, alpha=0.35, linewidth=9)
            ax.plot(
                x,
                rows["median"],
                "_",
                color=MODEL,
                markersize=14,
                markeredgewidth=2,
                label="model: median and 95% range",
            )
            if len(rows) == 1 or not (x % 1).any():
                ax.set(xticks=x if len(rows) > 1 else [], xlim=(x.min() - 0.6, x.max() + 0.6))
        _observed(ax, rows if pooled is None else pooled)
        if "trials" in rows and rows["trials"].notna().all():
            ax.set_ylabel("share")
        ax.set_title(label(": ".join(filter(None, [str(output) if several or not panel else "", panel]))))
        ax.set_xlabel(label(rows["x_label"].iloc[0]) if len(rows) > 1 else "")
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
