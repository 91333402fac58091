"""Puts the data's own labels, such as dates or age groups, along a plot's axis."""

from typing import Any

import numpy as np
import pandas as pd

from results._sections import label

LONGEST_NAME = 28


def name_panel(ax: Any, title: str, x: object, y: object) -> None:
    """Label both axes, and give the panel its title unless that would repeat the y axis."""
    ax.set_title(
        "" if title == y else label(title), y=1, fontsize=10.5
    )  # A set height spares measuring the labels.
    ax.set(xlabel=label(x), ylabel=label(y))


def label_axis(ax: Any, rows: pd.DataFrame) -> None:
    """Show as many evenly spaced labels as fit. `rows` have a place `x`, and perhaps a `label`."""
    if "label" not in rows or rows["label"].replace("", None).isna().any():
        return
    points = rows.drop_duplicates("x").sort_values("x")
    places = points["x"].to_numpy(dtype=float)
    texts = [label(f"{each:g}" if isinstance(each, float) else each)[:20] for each in points["label"]]
    fit = max(_how_many_fit(ax, texts), 2)
    slanted = fit < len(texts) <= 5 * _inches(ax) and any(text[:1].isalpha() for text in texts)
    chosen = np.arange(len(texts))
    if fit < len(texts) and not slanted:
        step = max(np.ptp(places) // fit, np.ceil(np.ptp(places) / (fit + 0.5)))
        chosen = np.unique(np.searchsorted(places, np.arange(places[0], places[-1] + 0.5, step)))
        chosen = chosen[np.append(True, np.diff(places[chosen]) > 0.7 * step)]
    style = {"rotation": 40, "ha": "right"} if slanted else {}
    ax.set_xticks(places[chosen], [texts[at] for at in chosen], fontsize=8.5, **style)


def category_axis(ax: Any, places: Any, names: list[str]) -> None:
    """Label every category, slanted or upright if need be, since none can be told from its neighbours."""
    half = LONGEST_NAME // 2
    texts = [
        label(each if len(each) <= LONGEST_NAME else f"{each[:half]}\u2026{each[-half:]}") for each in names
    ]
    style: dict[str, Any] = {"fontsize": 8.5}
    if len(texts) > 5 * _inches(ax):
        style = {"fontsize": min(8.5, 65 * _inches(ax) / len(texts)), "rotation": 90}
    elif len(texts) > _how_many_fit(ax, texts):
        style |= {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, texts, **style)


def _inches(ax: Any) -> float:
    return float(ax.figure.get_figwidth() / ax.get_subplotspec().get_geometry()[1] - 0.7)


def _how_many_fit(ax: Any, texts: list[str]) -> int:
    return int(_inches(ax) / (0.075 * max(map(len, texts)) + 0.15))
