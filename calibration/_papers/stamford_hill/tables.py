"""Tables 1 to 3: transmission by setting after splitting places and resizing the network."""

from typing import Any

import pandas as pd

from calibration._papers import Reproduction
from calibration._papers.session import UNEXPLAINED
from calibration._papers.stamford_hill import assumptions, changes, households
from calibration._papers.stamford_hill.blocks import (
    EXPERIMENTS,
    MEASURES,
    Block,
    at_the_papers_share,
    compare,
    run_blocks,
)
from calibration._papers.stamford_hill.setup import COLOURS, SETTINGS, STUDY, Setup
from results import Result
from results._internal import DATA, MODEL, MUTED, Quantity, Row, Section, new_figure
from targets.published import stamford_hill as published

_CLOSED = [0, 1, 2, 3, 5, 7, 10]
_ROUNDING = 0.05


def predict(setup: Setup, fit: Result) -> Reproduction:
    runs = run_blocks(setup, fit, outputs=households.OUTPUTS)
    cells = compare(runs, synthetic=setup.synthetic)
    made = score(setup, cells, assumptions.trials(setup, changes.missed(cells)))
    return made + households.scenarios(setup, runs) + Reproduction(sections=[_closures(setup, fit)])


def score(setup: Setup, cells: pd.DataFrame, trials: changes.Trials) -> Reproduction:
    rows = [_row(setup, cell, cells) for cell in cells.itertuples()]
    cells = cells.assign(
        verdict=[row.verdict for row in rows], baseline_verdict=[row.baseline_verdict for row in rows]
    )
    width = ((cells["high"] - cells["low"]) / (cells["published_high"] - cells["published_low"])).median()
    finding = (
        "The paper's 95% ranges are those of single runs, so they are wide, and even a model that predicts no change "
        f"falls within most. On the {setup.where}, our ranges are typically {width:.0%} as wide."
    )
    if setup.synthetic:
        finding += (
            " We took the numbers of people who attend each kind of place from the paper's tables, so the risks in "
            "those places are not independent evidence. We had seen every table when we built the network."
        )
    sections = [_section(setup, table, own) for table, own in cells.groupby("table")]
    return Reproduction(rows, sections, {"tables": cells}, [finding]) + changes.score(setup, cells, trials)


def _row(setup: Setup, cell: Any, cells: pd.DataFrame) -> Row:
    block, note = Block(cell.table, cell.percent), ""
    if cell.runs_dropped > 0.5:
        note = f"Binning drops {cell.runs_dropped:.0%} of our runs; their plain mean is {cell.ours_unbinned:.1f}."
    return Quantity(
        STUDY,
        setup.title(f"{block.name}: {SETTINGS[cell.setting]}, {MEASURES[cell.measure]}, %"),
        cell.published,
        cell.role,
        rounding=_ROUNDING,
        note=note,
        cause="" if _inside(cell, cell.ours) else _cause(setup, cell, cells),
        baseline=cell.baseline,
    ).within_published_interval(
        cell.ours, cell.published_low, cell.published_high, low=cell.low, high=cell.high
    )


def _inside(cell: Any, value: float) -> bool:
    return bool(cell.published_low - _ROUNDING <= value <= cell.published_high + _ROUNDING)


def _cause(setup: Setup, cell: Any, cells: pd.DataFrame) -> str:
    moved = at_the_papers_share(cells, Block(cell.table, cell.percent)) if setup.synthetic else None
    if moved is None or not _inside(cell, moved[cell.Index]):
        return UNEXPLAINED
    if (cell.setting, cell.measure) == (EXPERIMENTS[cell.table].split, "share"):
        return "The synthetic places' sizes are assumed, and our runs pass through this share at another size limit."
    return (
        "The synthetic places' sizes are assumed. At the size limit that gives the split places the paper's share, "
        f"interpolated between our runs, this figure is {moved[cell.Index]:.1f} and agrees."
    )


def _section(setup: Setup, table: Any, cells: pd.DataFrame) -> Section:
    experiment = EXPERIMENTS[table]
    figure, axes = new_figure(2, len(SETTINGS), width=11, height=5, sharex=True, sharey="row")
    for panels, (measure, name) in zip(axes, MEASURES.items(), strict=True):
        for ax, setting in zip(panels, SETTINGS, strict=True):
            own = cells[(cells["measure"] == measure) & (cells["setting"] == setting)].sort_values("percent")
            x = own["percent"]
            ax.vlines(x, own["published_low"], own["published_high"], color=DATA, linewidth=0.8)
            ax.plot(x, own["published"], "o", color=DATA, markersize=3, label="paper, with its 95% interval")
            ax.fill_between(x, own["low"], own["high"], color=MODEL, alpha=0.2, linewidth=0)
            ax.plot(x, own["ours"], color=MODEL, label=f"{setup.where}: mean and 95% of runs")
            ax.plot(x, own["baseline"], "--", color=MUTED, linewidth=1, label="the null")
            ax.set(title=SETTINGS[setting]) if measure == "share" else ax.set(xlabel=experiment.axis)
        panels[0].set(ylabel=f"{name}, %", ylim=(0, None))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    text = (
        f"{setup.runs:,} runs of {180 if experiment.split else 90} days at each point, each with its own draw of "
        f"the rates and one of {setup.networks} networks. They are binned as the authors binned "
        "theirs: runs above 50% are dropped, and zero reads as 0.5%. tables.csv has the unbinned means too."
    )
    return Section(setup.title(f"Table {table}: {experiment.title}"), text, figure)


def _closures(setup: Setup, fit: Result) -> Section:
    kinds = [kind for kind in published.PLACES if kind in setup.network.types]
    runs = setup.session.sweep(
        "closing places",
        setup.model(days=180),
        {},
        source=fit,
        values={"close": kinds, "close_largest": _CLOSED},
        outputs=["attack_rate"],
        replicates=setup.runs // 8,
    ).tables["sweep"]
    figure, axes = new_figure(width=7, height=3.4)
    for kind in kinds:
        mean = 100 * runs[runs["close"] == kind].groupby("close_largest")["attack_rate"].mean()
        axes[0, 0].plot(mean.index, mean, "o-", color=COLOURS[kind], markersize=4, label=SETTINGS[kind])
    axes[0, 0].set(xlabel="largest places closed", ylabel="mean attack rate, %")
    figure.legend(loc="outside right upper")
    text = "The attack rate after 180 days, if members of a closed place go nowhere else. The paper has no such table."
    return Section(setup.title("Closing the largest places"), text, figure)
