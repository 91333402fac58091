"""The paper's household panels, Figures 5 to 56: positive tests, and sources of infection, by household size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.stamford_hill.blocks import EXPERIMENTS, Block
from calibration._papers.stamford_hill.setup import COLOURS, SETTINGS, Setup
from results._internal import Section, new_figure
from targets import Survey
from targets._internal import positive_chances

OUTPUTS = ["final_sizes", "introductions", "affected_households"]
_PAPER_FIGURES = {1: "7 to 24", 2: "25 to 42", 3: "43 to 56"}
_DARKEST = 0.5
_TEXT = (
    "Positive tests: for each household size, the distribution of the number positive, after the survey's "
    "censoring. Sources: the mean number of members infected in each setting, among households with an infection "
    "that is not a seed."
)


def censoring(survey: Survey) -> dict[int, np.ndarray]:
    """By household size: element [p, j] is the chance of p positives if j are infected, as in equation 18."""
    rows = pd.DataFrame(vars(survey)).query("tested > 0")
    chances: dict[Any, np.ndarray] = {}
    for size, own in rows.groupby("size"):
        chances[size] = np.zeros((own["size"].max() + 1,) * 2)
        for tested, households in own.groupby("tested")["households"].sum().items():
            chances[size][: tested + 1] += (
                positive_chances(size, tested) * households / own["households"].sum()
            )
    return chances


def positives(runs: Arrays, chances: Mapping[int, np.ndarray]) -> pd.DataFrame:
    """The share of households of each size with each number of positive tests."""
    infected = runs["final_sizes"].sum(axis=0)
    return pd.DataFrame(
        {"size": size, "positive": positive, "share": share}
        for size, matrix in chances.items()
        if infected[size].any()
        for positive, share in enumerate(matrix @ infected[size, : size + 1] / infected[size].sum())
    )


def introductions(runs: Arrays) -> pd.DataFrame:
    affected = runs["affected_households"].sum(axis=0)
    sizes = np.flatnonzero(affected)
    mean = runs["introductions"].sum(axis=0)[sizes] / affected[sizes, None]
    return pd.DataFrame({"size": sizes} | dict(zip(SETTINGS, mean.T, strict=True)))


def unchanged(setup: Setup, runs: Arrays) -> Reproduction:
    """Figures 5 and 6."""
    tests, sources = positives(runs, censoring(setup.design)), introductions(runs)
    figure, ((left, right),) = new_figure(1, 2, width=10, height=3.6)
    figure.colorbar(_draw_positives(left, tests), ax=left, label="share of households", extend="max")
    _draw_sources(right, sources)
    left.set(xlabel="household size", ylabel="positive tests")
    right.set(xlabel="household size", ylabel="mean members infected")
    right.legend(reverse=True)
    section = Section(setup.title("Households by size"), f"The paper's Figures 5 and 6. {_TEXT}", figure)
    return Reproduction(sections=[section], tables={"introductions": sources})


def scenarios(setup: Setup, runs: Mapping[Block, Arrays]) -> Reproduction:
    """Figures 7 to 56, as one figure for each table."""
    chances = censoring(setup.design)
    tests = {block: positives(own, chances) for block, own in runs.items()}
    sources = {block: introductions(own) for block, own in runs.items()}
    sections = []
    for table, experiment in EXPERIMENTS.items():
        blocks = [block for block in runs if block.table == table]
        figure, (above, below) = new_figure(2, len(blocks), width=11, height=3.9, sharex=True, sharey="row")
        for block, top, bottom in zip(blocks, above, below, strict=True):
            mesh = _draw_positives(top, tests[block])
            _draw_sources(bottom, sources[block])
            top.set_title(block.scenario, fontsize=9)
        figure.colorbar(mesh, ax=above, label="share of\nhouseholds", extend="max", pad=0.01, aspect=12)
        above[0].set_ylabel("positive tests")
        below[0].set_ylabel("members infected")
        below[len(blocks) // 2].set_xlabel("household size")
        figure.legend(*below[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(SETTINGS))
        text = f"The paper's Figures {_PAPER_FIGURES[table]}. {_TEXT}"
        sections.append(Section(setup.title(f"Households when {experiment.title}"), text, figure))
    tables = {
        name: pd.concat(found, names=[*Block._fields, None]).reset_index(Block._fields).reset_index(drop=True)
        for name, found in (("block_positives", tests), ("block_introductions", sources))
    }
    return Reproduction(sections=sections, tables=tables)


def _every_size(by_size: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Reindex to every size up to the largest, and give the edges between them."""
    sizes = np.arange(1, max(by_size.index, default=1) + 1)
    return by_size.reindex(sizes), np.append(sizes, sizes[-1] + 1) - 0.5


def _draw_positives(ax: Any, tests: pd.DataFrame) -> Any:
    grid, edges = _every_size(tests.pivot(index="size", columns="positive", values="share"))
    ax.locator_params(integer=True, nbins=4)
    return ax.pcolormesh(
        edges, np.arange(grid.shape[1] + 1) - 0.5, grid.T, cmap="Blues", vmin=0, vmax=_DARKEST
    )


def _draw_sources(ax: Any, sources: pd.DataFrame) -> None:
    means, edges = _every_size(sources.set_index("size"))
    tops = means.fillna(0).cumsum(axis=1)
    for setting, name in SETTINGS.items():
        floor = (tops[setting] - means[setting].fillna(0)).to_numpy()
        ax.stairs(tops[setting], edges, baseline=floor, fill=True, color=COLOURS[setting], label=name)
    ax.locator_params(integer=True, nbins=4)
