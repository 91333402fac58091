"""The commands as Python functions.

A simulator is a function, an object or module with `simulate`, a Model, a Command or a registered name.
They all take `seed`; `out`, a run folder, which also makes the run resumable; `jobs`, by default all the cores;
`scheduler`, the address of a dask cluster; and `progress`. `files` are further files that the simulator reads.
"""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.check import run_check
from calibration._commands.compare.run import run_compare
from calibration._commands.fit import run_fit
from calibration._commands.forward import run_forward
from calibration._commands.from_fit import tables_of
from calibration._commands.run import RunOptions
from calibration._commands.sweep.run import run_sweep
from calibration._errors import RunError, StudyError
from calibration._papers.reproduce import run_reproduction
from calibration._studies.file import read_study
from calibration._studies.settings import FitSettings, SweepSettings, plain, validate
from calibration._studies.study import Study
from priors._internal import JointPrior, as_prior
from results import Result, open_run
from simulators._internal import Adapter
from targets import Target
from targets._internal import suggest

Priors = Mapping[Any, Any]
"""By name, or by a tuple of names: priors, frozen scipy distributions, and numbers that fix a parameter."""
Files = Sequence[str | PathLike[str]]
FitSource = Result | str | PathLike[str] | None


class Running(TypedDict, total=False):
    seed: int
    out: str | PathLike[str] | None
    jobs: int | None
    scheduler: str | None
    progress: bool


def fit(
    simulator: Any,
    priors: Priors,
    targets: Target | Sequence[Target] = (),
    *,
    constraints: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    files: Files = (),
    derived: Mapping[str, str] | None = None,
    title: str | None = None,
    **settings: Any,
) -> Result:
    """Fit the parameters that have priors to the targets.

    `derived` gives formulas to estimate too, over parameters and scalar outputs: {"R0": "beta / gamma"}.

    `settings` are `seed`, `out`, `jobs`, `scheduler`, `progress`, and the keys of a study file's [fit]
    table, such as `method`, `particles` and `max_simulations`.
    """
    running = _take_running(settings)
    adapter, prior = _adapter(simulator, options, timeout, files), JointPrior(priors, constraints)
    chosen = validate(FitSettings, settings, "fit")
    study = Study(adapter, prior, targets, chosen, title=title, derived=derived or {})
    return run_fit(study, running)


def check(
    simulator: Any,
    priors: Priors,
    targets: Target | Sequence[Target] = (),
    *,
    datasets: int = 100,
    constraints: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    files: Files = (),
    **settings: Any,
) -> Result:
    """Fit `datasets` data sets simulated from the priors. The result's tables are "coverage" and "check"."""
    running = _take_running(settings)
    adapter, prior = _adapter(simulator, options, timeout, files), JointPrior(priors, constraints)
    return run_check(
        Study(adapter, prior, targets, validate(FitSettings, settings, "fit")), running, datasets
    )


def compare(*runs: Any, out: str | PathLike[str] | None = None) -> Result:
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
    prior = JointPrior(priors | (numbers if constraints or derived else {}), constraints)
    study = Study(_adapter(simulator, options, timeout, files, source), prior, derived=derived or {})
    result, outputs = run_forward(study, RunOptions(**running), values, runs, source=source, replay=replay)
    for caveat in result.info.get("caveats", ()):  # Bare numbers have nowhere to show them.
        warnings.warn(caveat, stacklevel=2)
    return outputs


def sweep(simulator: Any, priors: Priors | None = None, **settings: Any) -> pd.DataFrame:
    """One row per point and replicate, with its parameters, scalar outputs and derived quantities.

    `settings` are those of `simulate`, and the keys of a study file's [sweep] table,
    such as `values`, `design`, `points` and `replicates`.
    """
    return _sweep(simulator, priors or {}, settings).tables["sweep"]


def sensitivity(simulator: Any, priors: Priors, *, design: str = "sobol", **settings: Any) -> pd.DataFrame:
    """The Sobol or Morris indices of each scalar output. It takes the settings of `sweep`."""
    if design not in ("sobol", "morris"):
        raise StudyError(f"design is {design!r}, but indices come from 'sobol' or 'morris'.")
    result = _sweep(simulator, priors, settings | {"design": design})
    if "sensitivity" not in result.tables:
        raise RunError(" ".join(result.warnings))
    return result.tables["sensitivity"]


def reproduce(
    name: str,
    *,
    quick: bool = False,
    parts: Sequence[str] = (),
    data: Mapping[str, str | PathLike[str]] | None = None,
    **running: Unpack[Running],
) -> Result:
    """Rerun a published calibration, or "all". `data` replaces a synthetic input with a real file."""
    return run_reproduction(name, RunOptions(**running), quick=quick, parts=parts, data=data)


def run_study(path: str | PathLike[str], command: str = "fit", **running: Unpack[Running]) -> Result:
    """Run a study file's "fit" or "sweep"."""
    commands = {"fit": run_fit, "sweep": run_sweep}
    if command not in commands:
        raise StudyError(f"command is {command!r}. {suggest(command, commands)}")
    return commands[command](read_study(Path(path)), RunOptions(**running))


def _sweep(simulator: Any, priors: Priors, settings: dict[str, Any]) -> Result:
    running, source = _take_running(settings), _opened(settings.pop("from_run", None))
    adapter = _adapter(
        simulator,
        settings.pop("options", None),
        settings.pop("timeout", None),
        settings.pop("files", ()),
        source,
    )
    prior = JointPrior(priors, settings.pop("constraints", ()))
    derived = settings.pop("derived", None) or {}
    study = Study(adapter, prior, sweep=validate(SweepSettings, settings, "sweep"), derived=derived)
    result = run_sweep(study, running, source)
    for warning in result.warnings:  # A bare table has nowhere to show them.
        warnings.warn(warning, stacklevel=3)
    return result


def _take_running(settings: dict[str, Any]) -> RunOptions:
    return RunOptions(**{name: settings.pop(name) for name in Running.__annotations__ if name in settings})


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


def _opened(source: FitSource) -> Result | None:
    return source if source is None or isinstance(source, Result) else open_run(Path(source))
