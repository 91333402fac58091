"""The figure of a model's fitted curves, such as seroprevalence by age."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from results._sections import DATA, MODEL, REFERENCE, label, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curves_figure(plots: Sequence[Any], quantities: pd.DataFrame) -> "Figure":
    """Draw each of a model's panels. Their curves name rows of `quantities`, which has estimate, low and high."""
    figure, axes = panels(len(plots), 2 if len(plots) in (2, 4) else 3)
    figure.set_figheight(figure.get_figheight() + 0.6)
    for ax, plot in zip(axes, plots, strict=True):
        for curve, colour in zip(plot.curves, (MODEL, REFERENCE), strict=False):
            rows = quantities[["estimate", "low", "high"]].iloc[list(curve.rows)].astype(float)
            ax.fill_between(curve.x, rows["low"], rows["high"], color=colour, alpha=0.25, linewidth=0)
            ax.plot(curve.x, rows["estimate"], color=colour, label=label(curve.name))
        if plot.observed is not None:
            x, values, low, high = plot.observed
            ax.vlines(x, low, high, color=DATA, linewidth=0.7, alpha=0.6)
            ax.plot(x, values, "o", color=DATA, markersize=3.5, label="observed")
        if ax is axes[0]:
            ax.legend(fontsize=8.5, frameon=False)
        ax.set(
            title=label(plot.title), xlabel=label(plot.x_label), ylabel=label(plot.y_label), ylim=(0, None)
        )
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
    return figure
