"""Runs made earlier or elsewhere, which take the place of a surrogate's own."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.sweep.layout import Design
from calibration._commands.sweep.points import as_column
from calibration._errors import StudyError
from calibration._evaluation.keeper import Replay
from calibration._evaluation.recorders import Group
from calibration._runs.sources import Needs, read_sources
from calibration._runs.verification import verify_sources
from calibration._studies.study import Study
from results._internal import Run
from targets._internal import Check, noted, reading_checks

_SPAN = Check("reused-runs-span", "The reused runs span the inputs' distribution", "fit")
_BLOCKS = 512
_MOST_OUTSIDE = 0.1


class Reused:
    """`design` is the planned one with these runs for its points. `outputs` are those wanted, or None for all."""

    def __init__(self, study: Study, planned: Design, outputs: Sequence[str] | None, replay: Replay) -> None:
        if planned.draws:
            raise StudyError(
                f"sweep.reuse: reused runs cannot take {', '.join(planned.draws)} from the fit. Leave out "
                "[sweep.priors] and any further priors, so that the fitted parameters are the inputs."
            )
        assert planned.inputs
        typical = pd.DataFrame(planned.inputs.pairs({}, _BLOCKS, np.random.default_rng(0)))
        numbers = typical.select_dtypes("number").columns
        varied = {name: () if name in numbers else typical[name].unique().tolist() for name in typical}
        wanted = None if outputs is None else dict.fromkeys(outputs, 1)
        tied = study.prior.tied
        sources = read_sources(study.sweep.reuse, Needs(study.adapter, varied, planned.fixed, wanted, tied))
        self._runs = [run for source in sources for run in source.runs if run.outputs]
        if not self._runs:
            raise StudyError("sweep.reuse: none of these runs has any output.")
        self._with_arrays = outputs is not None
        points = {name: as_column([run.params[name] for run in self._runs]) for name in varied}
        every = np.arange(len(self._runs))
        self.design = replace(
            planned, sampled=pd.DataFrame(points), points=points, scenario=every * 0, sample=every, paths=None
        )
        self.finding = f"It made no runs, and reused those of {', '.join(source.name for source in sources)}."
        self.checks = [
            *reading_checks([source.reading for source in sources if source.reading]),
            *verify_sources(sources, study.adapter, planned.fixed, replay),
            _span(self.design.sampled, typical, numbers),
            *_shared_streams(self._runs),
        ]

    def groups(self, point: NDArray[np.intp]) -> dict[str, list[Group]]:
        """The outputs of these runs, as the evaluator would give them."""
        found: dict[tuple[str, Any, str], dict[int, Any]] = {}
        for row, at in enumerate(point):
            for name, (values, layout) in self._runs[at].outputs.items():
                if self._with_arrays or values.size == 1:
                    found.setdefault((name, values.shape, layout), {})[row] = values
        groups: dict[str, list[Group]] = {}
        for (name, _, layout), rows in found.items():
            group = Group(np.array(list(rows)), np.array(list(rows.values()), float), _labels(layout))
            groups.setdefault(name, []).append(group)
        return groups


def _labels(layout: str) -> str:
    axes = json.loads(layout).get("axes", []) if layout else []
    found = [[[level["name"] for level in axis], [level["labels"] for level in axis]] for axis in axes]
    return json.dumps(found) if found else ""


def _span(rows: pd.DataFrame, typical: pd.DataFrame, numbers: pd.Index) -> Check:
    """Held-out runs test a regression only where there are runs."""
    inside = {
        name: typical[name].between(rows[name].min(), rows[name].max())
        if name in numbers
        else typical[name].isin(rows[name])
        for name in rows
    }
    short = [
        f"{1 - each.mean():.0%} of {name}'s"
        for name, each in inside.items()
        if 1 - each.mean() > _MOST_OUTSIDE
    ]
    return _SPAN.verdict(
        bool(short)
        and f"The reused runs leave out {' and '.join(short)} distribution, so there the surrogate only guesses. "
        "Narrow the priors to the runs, or leave out reuse."
    )


def _shared_streams(runs: Sequence[Run]) -> list[Check]:
    seeds = [run.seed for run in runs if run.seed is not None]
    if len(set(seeds)) >= len(seeds) / 2:
        return []
    return noted(
        "reused-runs-share-streams",
        "fit",
        f"The reused runs share only {len(set(seeds)):,} random streams. If the model is stochastic, the surrogate "
        "may take their noise for an effect, and its intervals are too narrow.",
    )
