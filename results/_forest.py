"""The elements of a pooled fit's vectors, such as its sites: their tables and their forest plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from results._record import Record
from results._sections import MODEL, label, new_figure, say_left_out

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Entries = dict[str, dict[str, Any]]

_MOST_VECTORS = 3
_MOST_LABELLED = 60


def pooled_vectors(result: Record) -> dict[str, Entries]:
    """The estimates of each pooled vector's elements, after those of any vectors that are derived beside them."""
    pooled = {name: found for name, found in result.parameters.items() if found.get("pooled") and "[" in name}
    derived = {name: found for name, found in result.info.get("derived", {}).items() if "formula" in found}
    vectors: dict[str, Entries] = {}
    for name, found in (derived | pooled).items() if pooled else ():
        if "[" in name and name.endswith("]"):
            vectors.setdefault(name.partition("[")[0], {})[name] = found
    return vectors


def without_elements(result: Record, entries: Entries) -> Entries:
    """The estimates that are not of those elements. If that is none of the parameters, they all stay."""
    elements = {name for each in pooled_vectors(result).values() for name in each}
    rest = {name: found for name, found in entries.items() if name not in elements}
    return rest if rest or entries is not result.parameters else entries


def forest_figure(vectors: dict[str, Entries]) -> "Figure":
    """Each element's estimate and 95% interval, with a panel for each vector."""
    shown = list(vectors.items())[:_MOST_VECTORS]
    rows = min(max(len(entries) for _, entries in shown), _MOST_LABELLED)
    figure, axes = new_figure(1, len(shown), width=2.2 + 2.2 * len(shown), height=max(0.9 + 0.19 * rows, 2.6))
    figure.get_layout_engine().set(wspace=0.08)
    before: list[str] = []
    for ax, (name, entries) in zip(axes[0], shown, strict=True):
        labels = [element[len(name) + 1 : -1] for element in entries]
        ends = [(each["low"], each["estimate"], each["high"]) for each in entries.values()]
        low, estimate, high = np.array(ends, dtype=float).T
        crowded = len(labels) > _MOST_LABELLED
        places = np.argsort(np.argsort(estimate)) if crowded else np.arange(len(labels))
        whole = low <= high  # An interval in two pieces, or with no end, is left to the table.
        ax.hlines(places[whole], low[whole], high[whole], color=MODEL, linewidth=0.6 if crowded else 1.6)
        ax.plot(estimate, places, "o", color=MODEL, markersize=1.5 if crowded else 4.5)
        ax.set(xlabel=label(name), ylim=(len(labels) - 0.4, -0.6))
        ax.locator_params(axis="x", nbins=4)
        if crowded:
            ax.set(yticks=[], ylabel=f"all {len(labels):,}, in order of their estimates")
        else:
            ax.set_yticks(places, [label(each[:24]) * (labels != before) for each in labels])
            ax.set_ylabel("element" * (labels != before))
        before = labels
    say_left_out(figure, len(shown), len(vectors), "vectors", "summary.json")
    return figure
