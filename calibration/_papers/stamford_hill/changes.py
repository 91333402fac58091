"""Scores the change from the calibration block, which is where skill shows: the paper's own ranges are wide."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from calibration._papers import Reproduction
from calibration._papers.session import UNEXPLAINED
from calibration._papers.stamford_hill.blocks import EXPERIMENTS, FIGURE, MEASURES, Block, at_the_papers_share
from calibration._papers.stamford_hill.setup import CALIBRATION_BLOCK, COLOURS, SETTINGS, STUDY, Setup
from results._internal import DATA, MUTED, Quantity, Row, Section, new_figure

ALL = "Tables 1 to 3"
_Z = 1.96
_LEAST_SPLIT = 90
_ROUNDING = 0.1
"""The most that rounding can move a difference of two printed figures."""

Trials = Mapping[str, pd.DataFrame]
"""The cells of some blocks that were rerun with one thing changed, under a phrase that says what."""


def rms(values: "pd.Series[float]") -> float:
    return math.sqrt(np.mean(values**2))


def errors(cells: pd.DataFrame) -> pd.DataFrame:
    """The root mean square error in the change, ours and the null's: of predicted figures, and of all."""
    cells = _changed(cells)
    parts = {f"Table {table}": own for table, own in cells.groupby("table")} | {ALL: cells}
    lines = []
    for name, own in parts.items():
        line: dict[str, object] = {"table": name}
        for suffix, part in (("", own[own["role"] == "predicted"]), ("_with_fitted", own)):
            line[f"ours{suffix}"] = rms(part["our_change"] - part["published_change"])
            line[f"null{suffix}"] = rms(part["published_change"])
        lines.append(line)
    return pd.DataFrame(lines)


def _changed(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[(cells["table"] != CALIBRATION_BLOCK[0]) | (cells["percent"] != CALIBRATION_BLOCK[1])]


def score(setup: Setup, cells: pd.DataFrame, trials: Trials) -> Reproduction:
    predicted, found = _changed(cells).query("role == 'predicted'"), errors(cells)
    rows = [_block_row(setup, block, own, cells, trials) for block, own in _blocks(cells).items()]
    overall = found.iloc[-1]
    findings = [
        "When places are split or the network is resized, our predicted changes in the paper's Tables 1 to 3 are "
        f"off by {overall.ours:.2f} percentage points (root mean square). Predicting no change is off by "
        f"{overall.null:.2f}."
    ]
    if (
        not setup.session.quick
    ):  # Its Monte Carlo error would hide the small changes, which are the hard ones.
        findings[0] += _matches(predicted)
    totals = [_table_row(setup, line.table, line.ours, line.null) for line in found.itertuples()]
    return Reproduction(rows + totals, [_section(setup, cells, found)], {"changes": found}, findings)


def _matches(predicted: pd.DataFrame) -> str:
    allowed = _Z * predicted["change_se"] + _ROUNDING
    moved = predicted["published_change"].abs() > allowed
    matched = (predicted["our_change"] - predicted["published_change"]).abs() <= allowed
    same_way = predicted["our_change"] * predicted["published_change"] > 0
    return (
        f" The paper's figure moves by more than chance in {moved.sum()} cases. Ours moves the same way in "
        f"{same_way[moved].sum()} of them, and by the same amount, within chance, in {matched[moved].sum()}."
    )


def missed(cells: pd.DataFrame) -> list[Block]:
    return [block for block, own in _blocks(cells).items() if rms(own["error"]) > _bound(own)]


def _blocks(cells: pd.DataFrame) -> dict[Block, pd.DataFrame]:
    """Each block's predicted figures, with the error in their change."""
    predicted = _changed(cells).query("role == 'predicted'").eval("error = our_change - published_change")
    return {Block(*key): own for key, own in predicted.groupby(["table", "percent"], sort=False)}


def _bound(own: pd.DataFrame) -> float:
    return max(rms(own["published_change"]) / 2, _Z * rms(own["change_se"]) + _ROUNDING / 2)


def _block_row(setup: Setup, block: Block, own: pd.DataFrame, cells: pd.DataFrame, trials: Trials) -> Row:
    worst = own.iloc[int(np.argmax(own["error"].abs()))]
    where = f"The largest error is {worst.error:+.1f}: {SETTINGS[worst.setting]}, {MEASURES[worst.measure]}."
    causes = [
        f"{change}, it is {left:.2f} and agrees."
        for change, left in _errors_left(setup, block, own, cells, trials)
        if left <= _bound(own)
    ]
    return Quantity(
        STUDY,
        setup.title(f"{block.name}: error in the change of {len(own)} figures, points"),
        0,
        note="The bound is half the null's error, or Monte Carlo error if that is more.",
        cause=" ".join([where, *(causes or [UNEXPLAINED])]),
        baseline=rms(own["published_change"]),
        kind="change",
    ).within_bound(rms(own["error"]), under=_bound(own))


def _errors_left(
    setup: Setup, block: Block, own: pd.DataFrame, cells: pd.DataFrame, trials: Trials
) -> Iterator[tuple[str, float]]:
    """The block's error with each possible cause taken out."""
    if EXPERIMENTS[block.table].split and block.percent != _LEAST_SPLIT:
        first = cells[(cells["table"] == block.table) & (cells["percent"] == _LEAST_SPLIT)]
        step = own[FIGURE].merge(first, on=FIGURE).set_index(own.index)
        yield (
            f"Without the step from 90 days to 180, measured from the table's percentile {_LEAST_SPLIT}",
            rms(own["error"] - step["our_change"] + step["published_change"]),
        )
    if setup.synthetic and (moved := at_the_papers_share(cells, block)) is not None:
        yield (
            "At the size limit that gives the split places the paper's share, interpolated between our runs",
            rms(own["error"] + moved[own.index] - own["ours"]),
        )
    for change, other in trials.items():
        if (rerun := _blocks(other).get(block)) is not None:
            yield f"Rerun {change}", rms(rerun["error"])


def _table_row(setup: Setup, name: str, ours: float, null: float) -> Row:
    """Score a whole table. It pools the blocks' rows, so it is not counted as further evidence."""
    bound = "half the null's error" if name == ALL else "the null's error"
    row = Quantity(
        STUDY,
        setup.title(f"{name}: error in the change of all predicted figures, points"),
        0,
        note=f"The bound is {bound}.",
        kind="change",
        cause="See the blocks' rows.",
    ).within_bound(ours, under=null / 2 if name == ALL else math.nextafter(null, 0))
    return replace(row, baseline=null).uncounted("it pools the blocks' rows.")


def _section(setup: Setup, cells: pd.DataFrame, found: pd.DataFrame) -> Section:
    figure, (axes,) = new_figure(1, len(EXPERIMENTS), width=11, height=4.3)
    for ax, (table, own) in zip(axes, _changed(cells).groupby("table"), strict=True):
        ax.axline((0, 0), slope=1, color=DATA, linewidth=0.8, label="agreement")
        ax.axhline(0, color=MUTED, linewidth=0.8, linestyle="--", label="the null")
        for setting, name in SETTINGS.items():
            points, colour = own[own["setting"] == setting], COLOURS[setting]
            fill = [colour if role == "predicted" else "none" for role in points["role"]]
            ax.scatter(
                points["published_change"], points["our_change"], 18, facecolors=fill, edgecolors=colour
            )
            ax.plot([], [], "o", color=colour, markersize=4, label=name)
        ax.set(title=f"Table {table}: {EXPERIMENTS[table].title}", xlabel="the paper's change, points")
    axes[0].set_ylabel("our change, points")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    text = (
        "Each point is a share or a risk, less its value in Table 3's 99% block; open points are fitted. The null "
        "predicts no change. The table gives root mean square errors, in points."
    )
    names = ["table", "ours, predicted figures", "null", "ours, all figures", "null, all figures"]
    return Section(
        setup.title("Changes from the calibration block"),
        text,
        figure,
        found.round(2).set_axis(names, axis=1),
    )
