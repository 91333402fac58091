"""Reads a study file."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from calibration._errors import StudyError
from calibration._studies.error_context import about
from calibration._studies.inputs import with_inputs
from calibration._studies.labels import with_labels
from calibration._studies.priors_table import parse_priors
from calibration._studies.settings import FitSettings, Strict, SweepSettings, Whole, validate
from calibration._studies.study import Study
from priors._internal import JointPrior
from simulators import Command
from simulators._internal import Adapter, SourceObject
from targets import Survey, Target
from targets._internal import COMPARISONS, comparison_options, gathering, read_text, suggest, terms_of

_COMPARISON_KEYS = sorted({key for name in COMPARISONS for key in comparison_options(name)})


class _Simulator(Strict):
    use: str | None = None
    command: list[str] | None = None
    timeout: float | None = Field(default=None, gt=0)
    options: dict[str, Any] = {}  # noqa: RUF012
    files: list[str] = []  # noqa: RUF012


class _Target(Strict):
    model_config = ConfigDict(extra="allow")  # The comparison checks its own settings.

    output: str
    data: str | None = None
    column: str | list[str] | None = None
    columns: dict[str, Any] | None = None
    codes: dict[str, Any] | None = None
    inputs: Any = None
    sampling: Any = None
    by: Any = None
    aggregate: str | None = None
    span: str | None = None
    calendar: str | None = None
    order_by: Any = None
    date_format: str | None = None
    summary: str | None = None
    values: Any = None
    compare: str | None = None
    likelihood: str | None = None
    weight: float = 1.0


class _File(Strict):
    title: str | None = None
    seed: Whole = Field(default=1, ge=0)
    constraints: list[str] = []  # noqa: RUF012
    derived: dict[str, str] = {}  # noqa: RUF012
    simulator: _Simulator | None = None
    priors: dict[str, Any] = {}  # noqa: RUF012
    targets: list[_Target] = []  # noqa: RUF012
    fit: FitSettings = FitSettings()
    sweep: SweepSettings = SweepSettings()


def read_study(path: Path, *, elsewhere: bool = False) -> Study:
    """With `elsewhere`, the runs are not made here, so the simulator is not loaded."""
    path = path / "study.toml" if path.is_dir() else path
    text, folder = read_text(path), path.resolve().parent
    with about(path.name):
        try:
            keys = tomllib.loads(text)
            if elsewhere and isinstance(keys.setdefault("fit", {}), dict):
                keys["fit"].setdefault("method", "emulator")
            file = validate(_File, keys)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise StudyError(
                f"this is not valid TOML: {error}. Text needs straight quotes, and paths need / in place of \\."
            ) from None
        priors = parse_priors(file.priors, "priors", folder)
        swept = parse_priors(file.sweep.priors, "sweep.priors", folder)
        data_files: list[Path] = []
        targets = []
        with gathering() as read:
            for number, entry in enumerate(file.targets, start=1):
                with about(f"targets[{number}]"):
                    targets.append(_target(entry, folder, data_files))
        prior = JointPrior(
            with_labels(priors, terms_of(targets)), file.constraints, expected=file.sweep.numbers
        )
        sweep = file.sweep.model_copy(update={"priors": with_labels(swept, terms_of(targets))})
        given = file.simulator or _Simulator()
        absent = elsewhere or (
            bool(file.fit.reuse or file.sweep.reuse) and given.use is None and given.command is None
        )
        if file.simulator is None and not absent:
            raise StudyError("simulator is missing. Add it.")
        options = with_inputs(given.options, terms_of(targets))
        with about("simulator"):
            adapter = Adapter(None, options, folder=folder) if absent else _adapter(given, options, folder)
        return Study(
            adapter,
            prior,
            targets,
            file.fit,
            sweep,
            file.seed,
            file.title,
            path,
            text,
            data_files,
            read,
            file.derived,
        )


def _adapter(entry: _Simulator, options: dict[str, Any], folder: Path) -> Adapter:
    if (entry.use is None) == (entry.command is None):
        raise StudyError('give either use = "model.py:simulate" (or a model\'s name), or command = [...].')
    simulator = Command(entry.command, folder) if entry.command is not None else entry.use
    files = [(folder / name).resolve() for name in entry.files]
    return Adapter(simulator, options, timeout=entry.timeout, folder=folder, files=files)


def _target(entry: _Target, folder: Path, data_files: list[Path]) -> Target:
    options = dict(entry.model_extra or {})
    for key in (key for key in options if key not in _COMPARISON_KEYS):
        raise StudyError(
            f"'{key}' is not a known key. {suggest(key, [*_Target.model_fields, *_COMPARISON_KEYS])}"
        )
    if entry.data is not None and entry.values is not None:
        raise StudyError("give data or values, not both.")
    observed, column = entry.values, entry.column
    if entry.data is not None:
        data_files.append(observed := (folder / entry.data).resolve())
    elif entry.compare == "household-wasserstein":
        observed = _inline_survey(observed)
    functions: dict[str, Any] = entry.model_dump(include={"compare", "likelihood", "summary"})
    for key, name in functions.items():
        if name and (key != "compare" or ".py:" in name):
            if ".py" not in name:
                raise StudyError(f'{key} must name a function in a file, as in {key} = "model.py:{name}".')
            functions[key] = source = SourceObject(name, folder)
            source.load()
            column = column or (entry.output if entry.data else None)  # Or the function would get the path.
            data_files += source.inputs
    reading = entry.model_dump(
        include={
            "weight",
            "inputs",
            "sampling",
            "by",
            "aggregate",
            "span",
            "calendar",
            "order_by",
            "date_format",
            "columns",
            "codes",
        }
    )
    if entry.data is None:  # Release 0.1.0 let these stand, unused, beside values.
        column = reading["order_by"] = None
    return Target(entry.output, observed, column=column, **reading, **functions, **options)


def _inline_survey(rows: Any) -> Survey:
    try:
        return Survey.from_final_sizes(dict(enumerate(rows, start=1)))
    except (TypeError, ValueError):
        raise StudyError(
            'give data = "survey.csv", or values with a row of counts for each size from 1.'
        ) from None
