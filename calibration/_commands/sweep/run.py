"""The sweep command: simulate a design block by block, writing each to disk as it comes."""

import contextlib
import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.continuation import afresh_checks
from calibration._commands.derived.formulas import Derived
from calibration._commands.forward import apart_from, fitted_values
from calibration._commands.from_fit import Inherited, inherit
from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._commands.sweep.designs import Design, Plan
from calibration._commands.sweep.summary import Summary
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.recorders import OutputRecorder
from calibration._identity import fingerprint
from calibration._studies.problem import check_outputs
from calibration._studies.study import Study
from results import Result
from results._internal import to_csv
from simulators._internal import FITTED_PATH
from targets._internal import Check, noted

_FIRST_BLOCK = 2000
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
    identity = {
        "the sweep's settings": repr(study.sweep.model_dump(exclude_defaults=True)),
        "the fit swept over": fingerprint(fitted),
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
    settings, inherited = study.sweep, inherited or Inherited(study)
    with Evaluator(resources, study.adapter, label) as evaluator, _sink(folder) as sink:
        design = plan.design(evaluator.rng("design"))
        summary = Summary(design, settings, evaluator.rng("summary"))
        evaluator.progress.begin("Sweeping", design.count * settings.replicates)
        columns = _Columns(settings.outputs, plan.derived)
        for given, outputs in _blocks(evaluator, design, settings.replicates, columns):
            sink.add(pd.concat([given, outputs], axis=1))
            summary.add(given, outputs)
    tables, checks = summary.finish()
    first = _parameters(design, np.zeros(1, dtype=int), np.zeros(1, dtype=int))
    checks += afresh_checks(resources, study.adapter, inherited.source, first, design.fixed)
    drawn = [name for name in design.draws if name != FITTED_PATH]
    over = f", with {', '.join(drawn)} from the fit" if drawn else ""
    findings = [
        f"A {settings.design} design of {design.count:,} points was run {settings.replicates:,} times at each{over}."
    ]
    return study_result(
        "sweep",
        study,
        evaluator,
        {"sweep": sink.table(), **tables},
        checks=[*inherited.checks, *design.checks, *columns.checks, *checks],
        arguments=arguments,
        title=f"A sweep of {study.adapter.name}",
        findings=findings + inherited.findings,
    )


class _Columns:
    """A sweep's outputs and derived quantities: those listed, or else all that its first block has."""

    def __init__(self, listed: list[str] | None, derived: Derived) -> None:
        self.names, self._listed, self._derived = listed, listed, derived
        own = [name for name in listed or () if name not in derived.formulas]
        wanted = tuple(dict.fromkeys(own + derived.outputs)) if own else None
        self.recorder = OutputRecorder(wanted, scalars_only=True, at_the_end=derived.at_the_end)
        self._late: dict[str, None] = {}

    def of(self, parameters: dict[str, Any], outputs: Arrays, count: int) -> dict[str, Any]:
        if self.names is None:
            self._derived.require(list(outputs))
        outputs = outputs | self._derived.values(parameters, outputs, count)
        self.names = self.names or list(outputs)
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
    evaluator: Evaluator, design: Design, replicates: int, kept: _Columns
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The parameters and the scalar outputs of consecutive runs. Replicate r has the same stream at every point."""
    start, size, total = 0, _FIRST_BLOCK, design.count * replicates
    while start < total:
        point, replicate = np.divmod(np.arange(start, min(start + size, total)), replicates)
        columns = _parameters(design, point, replicate)
        outputs, _ = evaluator.outputs(
            {name: _own_copies(values) for name, values in columns.items()},
            design.fixed,
            evaluator.family("replicates"),
            replicate,
            kept.recorder,
        )
        given = pd.DataFrame({"point": point, "replicate": replicate, **columns})
        scalars = {
            apart_from(given, name): values
            for name, values in kept.of(design.fixed | columns, outputs, len(given)).items()
        }
        yield given, pd.DataFrame(scalars, index=given.index)
        start, size = start + size, max(_BLOCK_VALUES // (len(scalars) + len(columns) + 2), _FIRST_BLOCK)


def _parameters(design: Design, point: NDArray[np.int64], replicate: NDArray[np.int64]) -> Arrays:
    columns = {name: values[point] for name, values in design.points.items()}
    columns |= {name: values[replicate] for name, values in design.draws.items()}
    columns |= {} if design.paths is None else {FITTED_PATH: design.paths[point]}
    return columns | design.ties(design.fixed | columns, len(point))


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
