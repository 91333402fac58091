"""The commands ask and tell: a fit whose runs are made elsewhere, a batch at a time.

The checkpoint holds each batch as it was asked, and each run as it was told. Every `ask` learns afresh from all
that were told, so nothing depends on the machine or the version of hearthfit that asked before.
"""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibration._commands.derived.formulas import Derived
from calibration._commands.fit import fit_study, reuse_identity
from calibration._commands.from_runs import earlier_runs
from calibration._commands.run import RunOptions, Waiting, execute_study
from calibration._errors import StudyError
from calibration._evaluation.checkpoint import FILE, Checkpoint
from calibration._evaluation.chunks import Arrays, Chunk, Outcome
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.keeper import maker_of, seeds_of
from calibration._runs.earlier import needs_of
from calibration._runs.sources import same_value
from calibration._runs.tables import RunTable, in_one_order
from calibration._studies.study import Study
from results import Result
from results._internal import Output, Run, columns_of, encode_runs, json_ready, replace_file, to_csv
from targets._internal import Reading, TableSource

PENDING = "pending.csv"
_TOLD = "told"
_BATCHES = 3
_WAIT_SECONDS = 60.0  # Many jobs may tell at once.


class _Request(Exception):
    """The fitter wants the runs of this chunk."""


class _Outsourced(Evaluator):
    """Makes no run: its first request ends the fit."""

    def run(
        self,
        columns: Arrays,
        fixed: Mapping[str, Any],
        family: int,
        streams: Any,
        recorder: Any,
        reducer: Any,
        *,
        limit: int | None = None,
        **how: bool,
    ) -> Outcome:
        whole = Chunk(0, columns, dict(fixed), family, streams, reducer, False)
        raise _Request(whole.part(0, min(whole.stop, limit or whole.stop)))


class Ledger:
    """What a folder has asked for and been told, by id."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self.batches = checkpoint.notes("asked")
        self.asked = {row["id"]: row for batch in self.batches for row in batch["rows"]}
        self.told = {run.row: run for run in checkpoint.runs(_TOLD)}

    @property
    def pending(self) -> pd.DataFrame:
        rows = [row for number, row in self.asked.items() if number not in self.told]
        return pd.DataFrame(rows, columns=list(next(iter(self.asked.values()), ("id", "seed"))))

    def ask(self, request: Chunk, outputs: Mapping[str, int]) -> None:
        first, columns = len(self.asked) + 1, {name: each.tolist() for name, each in request.columns.items()}
        rows = [
            {
                "id": first + at,
                "seed": seed,
                **{name: each[at] for name, each in columns.items()},
                **request.fixed,
            }
            for at, seed in enumerate(seeds_of(request))
        ]
        self.batches.append(json_ready({"rows": rows, "outputs": dict(outputs)}))
        self.asked |= {row["id"]: row for row in self.batches[-1]["rows"]}
        self._checkpoint.note("asked", self.batches[-1])
        self._checkpoint.commit()

    def tell(self, runs: Sequence[Run]) -> None:
        """All of them are on disk when it returns, or none is."""
        if runs:
            self._checkpoint.save_runs(_TOLD, _TOLD, len(runs), encode_runs(runs))
            self._checkpoint.commit()
            self.told |= {run.row: run for run in runs}

    def write_pending(self, folder: Path) -> pd.DataFrame:
        replace_file(folder / PENDING, to_csv(pending := self.pending))
        return pending


class Asked(NamedTuple):
    """The runs to make, or else the finished fit."""

    pending: pd.DataFrame
    result: Result | None
    status: str = ""


def run_ask(study: Study, options: RunOptions) -> Asked:
    if not study.fit.of_method.learns_from_runs:
        raise StudyError(
            f'fit.method is "{study.fit.method}", which cannot wait for its runs. Use "emulator".'
        )
    problem, settings = study.problem, study.fit.with_default_budget()
    for name in {"id", "seed"} & {*problem.prior.free, *problem.prior.fixed, *problem.prior.tied}:
        raise StudyError(
            f"priors: '{name}' cannot name a parameter, since {PENDING} has such a column. Rename it."
        )
    outputs = needs_of(problem, Derived(study.derived, problem.adapter, problem.prior).outputs).outputs
    earlier, pending = earlier_runs(study), pd.DataFrame()

    def work(resources: Resources, folder: Path | None) -> Result:
        nonlocal pending
        assert resources.provenance and folder and outputs
        checkpoint = resources.provenance.checkpoint
        ledger, batches = Ledger(checkpoint), settings.batches or _BATCHES
        if len(ledger.told) == len(ledger.asked):
            earlier.tell(list(ledger.told.values()), len(ledger.batches))
            left = settings.model_copy(update={"batches": max(batches - len(ledger.batches), 1)})
            try:
                result = fit_study(
                    study, replace(resources, provenance=None), "fit", earlier, left, _Outsourced
                )
            except _Request as request:
                checkpoint.note("maker", maker_of(problem.adapter) | {"tag": _TOLD})
                ledger.ask(request.args[0], outputs)
            else:
                pending = ledger.write_pending(folder)
                result.info["rerun"] = study.command_line("ask", "--out", study.place_of(folder))
                return result
        pending, number = ledger.write_pending(folder), len(ledger.batches)
        raise Waiting(f"batch {number} of {max(batches, number)} waits for {_runs(len(pending))}")

    try:
        result = execute_study(
            "ask", study, reuse_identity(earlier, options, study), options, work, earlier.readings
        )
    except Waiting as waiting:
        return Asked(pending, None, str(waiting))
    return Asked(pending, result)


def _runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"


class Told(NamedTuple):
    """What one table added. `pending` counts the runs that are still awaited."""

    reading: Reading
    new: int
    failed: int
    pending: int


def run_tell(out: str | PathLike[str], source: TableSource) -> Told:
    """Takes the whole table, or if any row is refused, none of it."""
    folder = Path(out)
    unasked = StudyError(f"{folder} has asked for no runs. Give the folder that ask was given as --out.")
    if not (folder / FILE).is_file():
        raise unasked
    table = RunTable(source, ["id"])
    with contextlib.closing(Checkpoint(folder, None, _WAIT_SECONDS)) as checkpoint:
        ledger = Ledger(checkpoint)
        if not ledger.batches:
            raise unasked
        new = _new_runs(table, ledger)
        ledger.tell(new)
        pending = len(ledger.asked) - len(ledger.told)
    return Told(table.reading, len(new), sum(not run.outputs for run in new), pending)


def _new_runs(table: RunTable, ledger: Ledger) -> list[Run]:
    wanted, names = ledger.batches[-1]["outputs"], list(next(iter(ledger.asked.values())))
    table.claim([*names, *wanted])
    ids = table.column("id")
    for at, number in enumerate(ids):
        if number not in ledger.asked:
            raise table.error(
                at,
                f"id {number:.15g} was never asked for. This folder's ids run from 1 to {len(ledger.asked)}.",
            )
    for name in (name for name in names[1:] if name in table):
        told = table.column(name, {row[name] for row in ledger.asked.values()})
        for at, (number, value) in enumerate(zip(ids, told, strict=True)):
            if not same_value(value, asked := ledger.asked[number][name]):
                shown = f"{value:.15g}" if isinstance(value, float) else repr(value)
                digits = (
                    "every digit, which a spreadsheet may round" if isinstance(asked, int) else "five digits"
                )
                raise table.error(
                    at,
                    f"{name} is {shown}, but id {number:.0f} was asked with {asked!r}. Run it as it was asked, and "
                    f"keep {digits}. To learn from other runs, list them under reuse.",
                )
    new: dict[int, Run] = {}
    given = [
        Run(int(number), {}, each)
        for number, each in zip(ids, table.outputs(wanted, others=True), strict=True)
    ]
    for at, run in enumerate(in_one_order(given, list(ledger.told.values()))):
        number, outputs = run.row, run.outputs
        before, row = new.get(number) or ledger.told.get(number), ledger.asked[number]
        then, now = (_cells(each, wanted) for each in (before.outputs if before else {}, outputs))
        for column in (
            column for column in now if column in then and not same_value(then[column], now[column])
        ):
            raise table.error(
                at,
                f"id {number} was told before with {column} = {then[column]:.15g}, and here it is "
                f"{now[column]:.15g}. Remove this row: the first result stands.",
            )
        if before is None or now.keys() - then.keys():  # A failed run may be made again.
            new[number] = Run(number, {name: row[name] for name in names[2:]}, outputs, row["seed"])
    return list(new.values())


def _cells(outputs: Mapping[str, Output], wanted: Mapping[str, int]) -> dict[str, float]:
    """The values of the wanted outputs that are not blank, by column."""
    return {
        column: value
        for name, (values, layout) in outputs.items()
        if name in wanted
        for column, value in zip(columns_of(name, values.shape, layout), values.ravel().tolist(), strict=True)
        if not np.isnan(value)
    }
