"""The sweep command: simulate a design block by block, writing each to disk as it comes."""

import contextlib
import copy
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.continuation import afresh_checks, past_only_checks
from calibration._commands.derived.formulas import Derived
from calibration._commands.forward import apart_from, fitted_values
from calibration._commands.from_fit import Inherited, inherit
from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._commands.sweep import words
from calibration._commands.sweep.contrasts import contrasts
from calibration._commands.sweep.designs import REPLICATES, Plan
from calibration._commands.sweep.layout import Design
from calibration._commands.sweep.reused import Reused
from calibration._commands.sweep.sensitivity import sensitivity_tables
from calibration._commands.sweep.series import TOO_LONG, Series, SeriesRecorder
from calibration._commands.sweep.store import Store
from calibration._commands.sweep.summary import Summary
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.recorders import Group, OutputRecorder, by_output, output_groups
from calibration._identity import fingerprint
from calibration._studies.problem import check_outputs
from calibration._studies.study import Study
from results import Result
from results._internal import to_csv
from simulators._internal import FITTED_PATH
from targets._internal import Check, noted

_FIRST_BLOCK = 2000
_SMALLEST_BLOCK = 500
_STORE_IN_MEMORY = 8_000_000  # Bytes.
_BLOCK_VALUES = 400_000


def run_sweep(study: Study, options: RunOptions, source: Result | None = None) -> Result:
    inherited = inherit(study, source, study.sweep.values | study.sweep.priors)
    study = inherited.study
    fitted = fitted_values(source, study.adapter) if source else None
    plan = Plan(study, fitted)
    check_outputs(
        study.adapter,
        [name for name in study.sweep.outputs or () if name not in study.derived],
        "sweep.outputs",
    )
    # Another baseline needs no other runs. Earlier releases' folders do not record their default of replicates.
    unrecorded = {"baseline", "reuse", *(["replicates"] * (study.sweep.replicates == REPLICATES))}
    identity = {
        "the sweep's settings": repr(study.sweep.model_dump(exclude_defaults=True, exclude=unrecorded)),
        "the fit swept over": fingerprint(fitted),
        **({"the reused runs": True} if study.sweep.reuse else {}),
    }
    arguments = ("--from", study.place_of(source.folder)) if source else ()
    return execute_study(
        "sweep",
        study,
        identity,
        options,
        lambda resources, folder: sweep_study(study, plan, resources, "sweep", folder, arguments, inherited),
    )


def sweep_study(
    study: Study,
    plan: Plan,
    resources: Resources,
    label: str,
    folder: Path | None,
    arguments: tuple[object, ...] = (),
    inherited: Inherited | None = None,
) -> Result:
    inherited = inherited or Inherited(study)
    with (
        Evaluator(resources, study.adapter, label) as evaluator,
        _sink(folder) as sink,
        tempfile.SpooledTemporaryFile(_STORE_IN_MEMORY, dir=str(folder) if folder else None) as scratch,
    ):
        design, store = plan.design(evaluator.rng("design")), Store(scratch)
        columns = _Columns(study.sweep.outputs, plan.derived, bool(design.scenarios.baseline))
        if (
            reused := Reused(study, design, columns.recorder.names, evaluator.replay)
            if study.sweep.reuse
            else None
        ):
            design = replace(reused.design, checks=design.checks + reused.checks)
        else:
            evaluator.progress.say(words.cost(design, inherited.source))
            evaluator.progress.begin("Sweeping", design.count * design.replicates)
        summary = Summary(design, evaluator.rng("summary"))
        analysed = design.kind != "grid" or design.scenarios.baseline
        for given, outputs, elements, signature in _blocks(evaluator, design, columns, reused):
            sink.add(pd.concat([given, outputs], axis=1))
            summary.add(given, outputs, signature)
            store.add((dict(outputs) if analysed else {}) | elements, len(given))
        tables, checks = summary.finish()
        scalars = list(outputs.columns)
        if design.scenarios.baseline and scalars:
            tables["contrasts"] = contrasts(design, store, scalars)
        parts = [columns.series.finish(design, store)]
        if design.kind != "grid":
            places = columns.series.places()
            parts.append(sensitivity_tables(design, store, scalars, places, evaluator.family("indices")))
    for more, found in parts:
        tables, checks = tables | more, checks + found
    checks += words.enough_draws(design, inherited.source, tables.get("contrasts"))
    first = design.parameters(np.zeros(1, dtype=int), np.zeros(1, dtype=int))
    checks += [] if reused else afresh_checks(resources, study.adapter, inherited.source, first, design.fixed)
    if (paths := study.adapter.paths) and all(check.id != "no-steps-left" for check in inherited.checks):

        def draw(count: int, rng: np.random.Generator, undone: str | None) -> tuple[Arrays, dict[str, Any]]:
            columns = {name: values.repeat(count) for name, values in first.items()}
            columns[FITTED_PATH] = rng.integers(len(next(iter(paths.values()))), size=count)
            return columns, design.fixed | ({undone: inherited.earlier[undone]} if undone else {})

        # The sweep itself shows whether what it varies has any effect.
        held = [name for name in inherited.unlike_fit if name in inherited.earlier and name not in first]
        checks += past_only_checks(resources, study.adapter, held, draw)
    return study_result(
        "sweep",
        study,
        evaluator,
        {"sweep": sink.table(), **tables},
        checks=[*inherited.checks, *design.checks, *columns.checks, *checks],
        arguments=arguments,
        title=f"A sweep of {study.adapter.name}",
        findings=words.findings(design, inherited.source)
        + ([reused.finding] if reused else [])
        + inherited.findings,
        baseline=design.scenarios.baseline or None,
    )


class _Columns:
    """A sweep's outputs and derived quantities: those listed, or else all that its first block has.

    Arrays are kept if they are listed, or if none is and scenarios are `compared`.
    """

    def __init__(self, listed: list[str] | None, derived: Derived, compared: bool) -> None:
        self.names: list[str] | None = None
        self._listed, self._derived, self.series = listed, derived, Series()
        own = [name for name in listed or () if name not in derived.formulas]
        self.recorder = OutputRecorder(scalars_only=True, at_the_end=derived.at_the_end)
        if own or (compared and not listed):
            self.recorder = SeriesRecorder(tuple(dict.fromkeys(own + derived.outputs)) if own else None)
        self._late: dict[str, None] = {}

    def elements(self, groups: dict[str, list[Group]], count: int) -> tuple[dict[Any, Any], Any]:
        return self.series.columns(
            {name: groups[name] for name in self._listed or groups if name in groups}, count
        )

    def scalars(
        self, parameters: dict[str, Any], groups: dict[str, list[Group]], count: int
    ) -> dict[str, Any]:
        """A Stepwise model's output counts as its value after the last step."""
        outputs: Arrays = {}
        for name, own in groups.items():
            for rows, values, _ in own if not name.endswith(TOO_LONG) else ():
                if self._derived.at_the_end and values.ndim > 1 and values.size:
                    values = values[:, -1]
                if values.ndim == 1 or (values[0].size == 1 and name not in self.series):
                    outputs.setdefault(name, np.full(count, np.nan))[rows] = values.ravel()
        if self.names is None and not self._listed:
            self._derived.require(list(outputs))
        outputs |= self._derived.values(parameters, outputs, count)
        if self.names is None:
            self.names = [
                name for name in self._listed or outputs if name in outputs or name not in self.series
            ]
        self._late |= dict.fromkeys(name for name in outputs if not self._listed and name not in self.names)
        return {name: outputs.get(name, np.nan) for name in self.names}

    @property
    def checks(self) -> list[Check]:
        late = (
            f"The output {', '.join(self._late)} is left out, since none of the first {_FIRST_BLOCK:,} runs had it. "
            "Return NaN where it has no value."
        )
        return noted("late-output", "model", late) if self._late else []


def _blocks(
    evaluator: Evaluator, design: Design, kept: _Columns, reused: Reused | None
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame, dict[Any, Any], Any]]:
    """For consecutive runs: the parameters, the scalar outputs, the arrays' elements and their signature."""
    start, size, total = 0, _FIRST_BLOCK, design.count * design.replicates
    while start < total:
        point, replicate = np.divmod(np.arange(start, min(start + size, total)), design.replicates)
        columns = design.parameters(point, replicate)
        if reused:
            groups = reused.groups(point)
        else:
            own = {name: _own_copies(values) for name, values in columns.items()}
            streams = evaluator.family("replicates"), design.streams(point, replicate)
            groups = output_groups(
                evaluator.run(own, design.fixed, *streams, kept.recorder, by_output).arrays
            )
        given = pd.DataFrame({"point": point, "replicate": replicate, **columns})
        elements, signature = kept.elements(groups, len(given))
        scalars = {
            apart_from(given, name): values
            for name, values in kept.scalars(design.fixed | columns, groups, len(given)).items()
        }
        yield given, pd.DataFrame(scalars, index=given.index), elements, signature
        width = len(scalars) + len(columns) + len(elements) + 2
        start, size = start + size, max(_BLOCK_VALUES // width, min(_SMALLEST_BLOCK, _FIRST_BLOCK))


def _own_copies(values: NDArray[Any]) -> NDArray[Any]:
    """A swept list or table is shared by its runs, and a model may change it."""
    return np.fromiter(map(copy.deepcopy, values), object, len(values)) if values.dtype == object else values


class _Sink:
    """Collects sweep.csv: on disk if there is a run folder, else in memory."""

    def __init__(self, file: Any, path: Path | None) -> None:
        self._file, self._path = file, path
        self._blocks: list[pd.DataFrame] = []

    def add(self, block: pd.DataFrame) -> None:
        if self._file:
            self._file.write(to_csv(block, header=self._file.tell() == 0))
        else:
            self._blocks.append(block)

    def table(self) -> Path | pd.DataFrame:
        return self._path or pd.concat(self._blocks, ignore_index=True)


@contextlib.contextmanager
def _sink(folder: Path | None) -> Iterator[_Sink]:
    if folder is None:
        yield _Sink(None, None)
        return
    partial = folder / "sweep.csv.partial"
    with partial.open("wb") as file:
        yield _Sink(file, folder / "sweep.csv")
    partial.replace(folder / "sweep.csv")
