"""Runs the 25 blocks of Tables 1 to 3, and sets each figure beside the paper's and the null's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calibration._evaluation.chunks import Arrays
from calibration._papers.stamford_hill.setup import CALIBRATION_BLOCK, RISKS, SHARES, Setup
from results import Result
from targets.published import stamford_hill as published

MEASURES = {"share": "transmission activity", "risk": "relative risk"}
FIGURE = ["setting", "measure"]
_BINS = 50
"""The authors' histograms: one point wide, from 0 to 50%."""
_SDS_IN_RANGE = 3.92


class Experiment(NamedTuple):
    title: str
    axis: str
    split: str | None


EXPERIMENTS = {
    1: Experiment("splitting primary schools", "percentile", "primary"),
    2: Experiment("splitting places of worship", "percentile", "worship"),
    3: Experiment("resizing the network", "size, %", None),
}


class Block(NamedTuple):
    table: int
    percent: int

    @property
    def scenario(self) -> str:
        return f"percentile {self.percent}" if EXPERIMENTS[self.table].split else f"{self.percent}% size"

    @property
    def name(self) -> str:
        return f"Table {self.table}, {self.scenario}"

    @property
    def options(self) -> dict[str, Any]:
        if split := EXPERIMENTS[self.table].split:
            return {"split": split, "split_percentile": self.percent, "days": 180}
        return {"network_size": self.percent / 100}


def binned(fractions: ArrayLike) -> published.Estimate:
    """The mean and 95% range in percent, after the authors' binning, which drops runs above 50%."""
    percent = np.round(100 * np.asarray(fractions, float), 9)
    centres = np.minimum(np.floor(percent[percent <= _BINS]), _BINS - 1) + 0.5
    if not len(centres):
        return published.Estimate(np.nan, np.nan, np.nan)
    return published.Estimate(centres.mean(), *np.percentile(centres, [2.5, 97.5]))


def run_blocks(
    setup: Setup,
    fit: Result,
    label: str = "",
    outputs: Sequence[str] = (),
    only: Sequence[Block] = (),
    **options: Any,
) -> dict[Block, Arrays]:
    """Each block's shares and risks, with any further `outputs`. `only` picks some, beside the calibration block."""
    every = dict.fromkeys(Block(row.table, row.percent) for row in published.tables())
    blocks = [block for block in every if not only or block in (*only, CALIBRATION_BLOCK)]
    return {
        block: setup.simulate(
            block.name + label, fit, [*SHARES, *RISKS, *outputs], **block.options, **options
        )
        for block in blocks
    }


def compare(runs: Mapping[Block, Arrays], *, synthetic: bool) -> pd.DataFrame:
    """One row for each figure. `baseline` is the paper's calibration block, and the changes are from that block."""
    cells = pd.DataFrame(
        _cell(row, measure, runs[Block(row.table, row.percent)][f"{measure}_{row.setting}"])
        | {"role": "fitted" if synthetic and _shaped_the_network_or_rates(row) else "predicted"}
        for row in published.tables()
        if (row.table, row.percent) in runs
        for measure in MEASURES
    )
    calibration = cells[(cells["table"] == CALIBRATION_BLOCK[0]) & (cells["percent"] == CALIBRATION_BLOCK[1])]
    base = cells[FIGURE].merge(calibration, how="left", on=FIGURE)
    return cells.assign(
        baseline=base["published"],
        published_change=cells["published"] - base["published"],
        our_change=cells["ours"] - base["ours"],
        change_se=np.hypot(cells["se"], base["se"]),
    )


def _cell(row: published.Row, measure: str, fractions: np.ndarray) -> dict[str, Any]:
    """Set a figure beside the paper's. `se` is the Monte Carlo error of their difference, from ranges and runs."""
    theirs, ours, plain = getattr(row, measure), binned(fractions), 100 * pd.Series(fractions).mean()
    kept = int((100 * fractions <= _BINS).sum())
    their_se = (theirs.high - theirs.low) / _SDS_IN_RANGE / math.sqrt(published.RUNS[row.table])
    our_se = (ours.high - ours.low) / _SDS_IN_RANGE / math.sqrt(kept) if kept else 0.0
    return (
        {"table": row.table, "percent": row.percent, "setting": row.setting, "measure": measure}
        | dict(zip(("published", "published_low", "published_high"), theirs, strict=True))
        | {"ours": ours.value if kept else plain, "low": ours.low, "high": ours.high}
        | {"ours_unbinned": plain, "runs_dropped": (100 * fractions > _BINS).mean()}
        | {"se": math.hypot(their_se, our_se)}
    )


def _shaped_the_network_or_rates(row: published.Row) -> bool:
    # That worship vanishes at these percentiles is what set the synthetic share of one-member places.
    worship_sizes = row.table == 2 and row.percent <= 20 and row.setting == "worship"
    # The form of the synthetic schools' sizes was chosen with these rows in view.
    school_sizes = row.table == 1 and row.setting == "primary"
    return (row.table, row.percent) == CALIBRATION_BLOCK or worship_sizes or school_sizes


def at_the_papers_share(cells: pd.DataFrame, block: Block) -> "pd.Series[float] | None":
    """A block's figures, interpolated between our splits to where the split places have the paper's share.

    A percentile of the synthetic sizes is another size limit than the same percentile of the real ones. This takes
    that difference out. It gives None if nothing is split, or if no split of ours reaches that share.
    """
    split, table = EXPERIMENTS[block.table].split, cells[cells["table"] == block.table]
    if split is None:
        return None
    own = table[(table["setting"] == split) & (table["measure"] == "share")].set_index("percent").sort_index()
    shares, wanted = np.maximum.accumulate(own["ours"]), own["published"][block.percent]
    if not shares.min() <= wanted <= shares.max():
        return None
    curves = table.pivot(index="percent", columns=FIGURE, values="ours")
    figures = table[table["percent"] == block.percent]
    found = [np.interp(wanted, shares, curves[key]) for key in figures[FIGURE].itertuples(index=False)]
    return pd.Series(found, figures.index)
