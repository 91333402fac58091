"""The commands as Python functions.

A simulator is a function, an object or module with `simulate`, a Model, a Command or a registered name.
They all take `seed`; `out`, a run folder, which also makes the run resumable; `jobs`, by default all the cores;
`scheduler`, the address of a dask cluster; and `progress`. `files` are further files that the simulator reads.
"""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.ask_and_tell import run_ask, run_tell
from calibration._commands.check import run_check
from calibration._commands.compare.run import run_compare
from calibration._commands.fit import run_fit
from calibration._commands.forward import fitted_values, run_forward
from calibration._commands.from_fit import tables_of
from calibration._commands.run import RunOptions
from calibration._commands.sweep.run import run_sweep
from calibration._errors import RunError, StudyError
from calibration._methods import MethodName
from calibration._papers.reproduce import run_reproduction
from calibration._studies.file import read_study
from calibration._studies.inputs import with_inputs
from calibration._studies.labels import with_labels
from calibration._studies.settings import FitSettings, SweepSettings, plain, validate
from calibration._studies.study import Study
from priors._internal import JointPrior, as_prior
from results import Result, open_run
from simulators._internal import Adapter
from targets import Target
from targets._internal import suggest, terms_of

Priors = Mapping[Any, Any]
"""By name, or by a tuple of names: priors, frozen scipy distributions, and numbers that fix a parameter."""
Files = Sequence[str | PathLike[str]]
Folder = str | PathLike[str]
FitSource = Result | Folder | None


class Running(TypedDict, total=False):
    scheduler: str | None
    progress: bool


def fit(
    simulator: Any,
    priors: Priors,
    targets: Target | Sequence[Target] = (),
    *,
    method: MethodName = "pmc",
    max_simulations: int | None = None,
    particles: int = 1000,
    derived: Mapping[str, str] | None = None,
    constraints: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    files: Files = (),
    title: str | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Result:
    """Fit the parameters that have priors to the targets.

    `derived` gives formulas to estimate too, over parameters and scalar outputs: {"R0": "beta / gamma"}.
    `settings` are the other keys of a study file's [fit] table, such as `generations` and `adjust`.
    With `reuse`, a list of run folders and tables of runs, the simulator may be None.
    """
    options = with_inputs(options, terms_of(targets))
    adapter = _adapter(simulator, options, timeout, files)
    prior = JointPrior(with_labels(priors, terms_of(targets)), constraints)
    settings |= {"method": method, "max_simulations": max_simulations, "particles": particles}
    chosen = validate(FitSettings, settings, "fit")
    study = Study(adapter, prior, targets, chosen, title=title, derived=derived or {})
    return run_fit(study, RunOptions(out, seed, jobs, scheduler, progress))


def ask(
    priors: Priors,
    targets: Target | Sequence[Target],
    *,
    out: Folder,
    max_simulations: int | None = None,
    batches: int = 3,
    derived: Mapping[str, str] | None = None,
    constraints: Sequence[str] = (),
    title: str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """The next runs to make elsewhere, each with its `id`, `seed` and parameters. Give their outputs to `tell`.

    When none are left it is empty, and `out` holds the finished fit. `settings` are as for `fit`.
    """
    adapter = Adapter(None, with_inputs(settings.pop("options", None), terms_of(targets)))
    prior = JointPrior(with_labels(priors, terms_of(targets)), constraints)
    settings = {"method": "emulator", "max_simulations": max_simulations, "batches": batches} | settings
    chosen = validate(FitSettings, settings, "fit")
    study = Study(adapter, prior, targets, chosen, title=title, derived=derived or {})
    return run_ask(study, RunOptions(out, seed, jobs, progress=progress)).pending


def tell(out: Folder, table: pd.DataFrame | str | PathLike[str]) -> int:
    """Take back some of the rows that `ask` gave, with their outputs. Returns how many are still awaited."""
    told = run_tell(out, table)
    for warning in told.reading.warnings:
        warnings.warn(warning, stacklevel=2)
    return told.pending


def check(
    simulator: Any,
    priors: Priors,
    targets: Target | Sequence[Target] = (),
    *,
    datasets: int = 100,
    method: MethodName = "pmc",
    max_simulations: int | None = None,
    particles: int = 1000,
    constraints: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    files: Files = (),
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Result:
    """Fit `datasets` data sets simulated from the priors. The result's tables are "coverage" and "check"."""
    options = with_inputs(options, terms_of(targets))
    adapter = _adapter(simulator, options, timeout, files)
    prior = JointPrior(with_labels(priors, terms_of(targets)), constraints)
    settings |= {"method": method, "max_simulations": max_simulations, "particles": particles}
    study = Study(adapter, prior, targets, validate(FitSettings, settings, "fit"))
    return run_check(study, RunOptions(out, seed, jobs, scheduler, progress), datasets)


def compare(*runs: Any, out: Folder | None = None) -> Result:
    """Rank models that were fitted to the same data. The result's table is "comparison".

    Give the fits or their run folders: one by one, in a list, or in a dict that names them.
    """
    together = len(runs) == 1 and isinstance(runs[0], Mapping | list | tuple)
    return run_compare(runs[0] if together else runs, RunOptions(out, progress=False))


def simulate(
    simulator: Any,
    params: Priors | None = None,
    *,
    runs: int = 1,
    from_run: FitSource = None,
    replay: str | None = None,
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    files: Files = (),
    constraints: Sequence[str] = (),
    derived: Mapping[str, str] | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    **running: Unpack[Running],
) -> dict[str, NDArray[Any]]:
    """Each output and derived quantity, with one row per run. A prior in `params` is drawn from afresh for each run.

    `from_run` supplies the other parameters from a fit. `replay` repeats a simulation of failures.csv.
    """
    priors = {name: value for name, value in (params or {}).items() if as_prior(value)}
    values = {
        name: value if isinstance(value, np.ndarray) and value.ndim else plain(value)
        for name, value in (params or {}).items()
        if name not in priors
    }
    source = _opened(from_run)
    numbers = {name: value for name, value in values.items() if type(value) in (int, float)}
    prior = JointPrior(priors | (numbers if constraints or derived else {}), constraints, _vectors(source))
    study = Study(_adapter(simulator, options, timeout, files, source), prior, derived=derived or {})
    how = RunOptions(out, seed, jobs, **running)
    result, outputs = run_forward(study, how, values, runs, source=source, replay=replay)
    for warning in result.warnings:  # Bare numbers have nowhere to show them.
        warnings.warn(warning, stacklevel=2)
    return outputs


def sweep(
    simulator: Any,
    priors: Priors | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    baseline: Mapping[str, Any] | None = None,
    design: Literal["grid", "lhs", "sobol", "morris", "surrogate"] = "grid",
    points: int | None = None,
    replicates: int | None = None,
    outputs: Sequence[str] | None = None,
    from_run: FitSource = None,
    derived: Mapping[str, str] | None = None,
    constraints: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    files: Files = (),
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """One row per point and replicate, with its parameters, scalar outputs and derived quantities.

    `values` lists what to try, as in {"coverage": [0, 0.5, 0.9]}, and `design` spreads `points` over the priors.
    With a `baseline`, as in {"coverage": 0}, the table's attribute `contrasts` compares each scenario with it.
    `replicates` is 10, or 500 for a grid over a posterior. `settings` are any other keys of a [sweep] table.
    """
    tables = _sweep(**locals()).tables
    if "contrasts" not in tables:
        return tables["sweep"]
    runs = _ComparedRuns(tables["sweep"])
    runs.contrasts = tables["contrasts"]
    return runs


class _ComparedRuns(pd.DataFrame):
    """A sweep's runs with their contrasts. What is made from it is a plain DataFrame."""

    _metadata = ["contrasts"]  # noqa: RUF012


def sensitivity(
    simulator: Any,
    priors: Priors,
    *,
    design: Literal["sobol", "surrogate", "lhs", "morris"] = "sobol",
    points: int | None = None,
    replicates: int | None = None,
    outputs: Sequence[str] | None = None,
    from_run: FitSource = None,
    derived: Mapping[str, str] | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Each output's Sobol indices, partial rank correlations (from "lhs") or Morris indices.

    `settings` are the other arguments of `sweep`.
    """
    if design not in ("sobol", "surrogate", "lhs", "morris"):
        raise StudyError(
            f"design is {design!r}, but indices come from 'sobol', 'surrogate', 'lhs' or 'morris'."
        )
    result = _sweep(**locals())
    if "sensitivity" not in result.tables:
        reasons = " ".join(check.message for check in result.checks if check.message)
        raise RunError(reasons or "No output changes with any parameter, so there are no indices.")
    return result.tables["sensitivity"]


def reproduce(
    name: str,
    *,
    quick: bool = False,
    parts: Sequence[str] = (),
    data: Mapping[str, str | PathLike[str]] | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    **running: Unpack[Running],
) -> Result:
    """Rerun a published calibration, or "all". `data` replaces a synthetic input with a real file."""
    return run_reproduction(name, RunOptions(out, seed, jobs, **running), quick=quick, parts=parts, data=data)


def run_study(
    path: str | PathLike[str],
    command: Literal["fit", "sweep"] = "fit",
    *,
    seed: int | None = None,
    out: Folder | None = None,
    jobs: int | None = None,
    **running: Unpack[Running],
) -> Result:
    """Run a study file's "fit" or "sweep"."""
    commands = {"fit": run_fit, "sweep": run_sweep}
    if command not in commands:
        raise StudyError(f"command is {command!r}. {suggest(command, commands)}")
    return commands[command](read_study(Path(path)), RunOptions(out, seed, jobs, **running))


def _sweep(simulator: Any, priors: Priors | None, settings: dict[str, Any], **named: Any) -> Result:
    settings = settings | {name: value for name, value in named.items() if value is not None}
    running = ("out", "seed", "jobs", *Running.__annotations__)
    how = RunOptions(**{name: settings.pop(name) for name in running if name in settings})
    source = _opened(settings.pop("from_run", None))
    adapter = _adapter(
        simulator,
        settings.pop("options", None),
        settings.pop("timeout", None),
        settings.pop("files", ()),
        source,
    )
    constraints, derived = settings.pop("constraints", ()), settings.pop("derived", None) or {}
    swept = validate(SweepSettings, settings, "sweep")
    fitted = fitted_values(source, adapter) if source and constraints else None
    expected = [*swept.numbers, *(() if fitted is None else fitted.select_dtypes("number"))]
    prior = JointPrior(priors or {}, constraints, _vectors(source), expected)
    study = Study(adapter, prior, sweep=swept, derived=derived)
    result = run_sweep(study, how, source)
    for warning in result.warnings:  # A bare table has nowhere to show them.
        warnings.warn(warning, stacklevel=3)
    return result


def _adapter(
    simulator: Any,
    options: Mapping[str, Any] | None,
    timeout: float | None,
    files: Files,
    source: Result | None = None,
) -> Adapter:
    if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
        raise StudyError(f"timeout is {timeout!r}, but it must be a number of seconds above 0.")
    paths = [Path(file).resolve() for file in ([files] if isinstance(files, str | PathLike) else files)]
    return Adapter(simulator, options, timeout=timeout, files=paths, tables=tables_of(source))


def _vectors(source: Result | None) -> dict[str, list[str]]:
    return source.info.get("vectors", {}) if source else {}


def _opened(source: FitSource) -> Result | None:
    return source if source is None or isinstance(source, Result) else open_run(Path(source))
