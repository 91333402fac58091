"""What a recipe is given, and what it gives back."""

import contextlib
import tempfile
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.fit import fit_study
from calibration._commands.forward import fitted_values
from calibration._commands.sweep.designs import Plan
from calibration._commands.sweep.points import as_column
from calibration._commands.sweep.run import sweep_study
from calibration._errors import RunError
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.recorders import OutputRecorder
from calibration._evaluation.streams import family_key
from calibration._papers.studies import leave
from calibration._studies.file import read_study
from calibration._studies.settings import FitSettings, SweepSettings, plain, validate
from calibration._studies.study import Study
from calibration._studies.study_edits import Edit
from calibration._studies.templates import template_files
from priors import Prior
from priors._internal import JointPrior
from results import Result
from results._internal import Row, Section, write_run
from simulators._internal import Adapter
from targets import Target

UNEXPLAINED = "Unexplained."  # The cause of a miss that no run has traced.


@dataclass
class Reproduction:
    """A recipe's results. `findings` open the report, `tables` become CSV files, and `fit` is the folder's own."""

    rows: list[Row] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fit: Result | None = None

    def __add__(self, other: "Reproduction") -> "Reproduction":
        return Reproduction(
            self.rows + other.rows,
            self.sections + other.sections,
            self.tables | other.tables,
            self.findings + other.findings,
            self.warnings + other.warnings,
            self.fit or other.fit,
        )


@dataclass
class Session:
    """Runs a recipe's steps on the workers, with one checkpoint for all.

    Each step needs a label of its own, which decides its random streams. So a step gives the same result
    whichever other parts are run, and a step that is repeated is answered from the checkpoint.
    """

    resources: Resources
    folder: Path | None
    quick: bool
    parts: Sequence[str]
    data: Mapping[str, Path]
    rerun: str
    simulations: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    reports: list[str] = field(default_factory=list)
    studies: list[dict[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def rng(self, label: str) -> np.random.Generator:
        """A generator for a recipe's own light draws."""
        return np.random.default_rng(family_key(self.resources.seed, "recipe", label))

    def fit_template(
        self,
        template: str,
        *edits: Edit,
        quick: Mapping[str, Any],
        label: str | None = None,
        files: Mapping[str, Path | str] | None = None,
        own: bool = False,
    ) -> Result:
        """Write a template's study into the fit's run folder, and run it from there.

        `quick` holds the keys that a quick run changes. A variant needs a `label`, which is its title and its
        stream. `files` add to the template's, or replace them. An `own` fit lies in the reproduction's folder.
        """
        edits = (
            *edits,
            Edit("Smaller, for --quick.", quick if self.quick else {}),
            Edit("", {"seed": self.resources.seed} | ({"title": label} if label else {})),
            Edit("With the seed, this decides the random draws.", {"fit.stream": label} if label else {}),
        )
        files = template_files(template, *edits) | dict(files or {})
        label = str(tomllib.loads(str(files["study.toml"]))["fit"]["stream"])
        place = Path() if own else Path(_folder_name(label))
        self.resources.progress.say(f"Fitting: {label}")
        with contextlib.ExitStack() as stack:
            root = self.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.warnings += [
                f"{(place / old.name).as_posix()} was not what this reproduction runs, so it is kept as {new.name}."
                for old, new in leave(files, root / place).items()
            ]
            study = read_study(root / place)
            result = fit_study(study, self.resources, label)
        if self.folder:
            self.studies.append({"file": (place / "study.toml").as_posix(), "fit": result.info["title"]})
        return self._kept(label, result, report=not own)

    def fit(
        self,
        label: str,
        simulator: Any,
        priors: Mapping[str, Prior | float],
        targets: Target | Sequence[Target],
        *,
        constraints: Sequence[str] = (),
        report: bool = False,
        **settings: Any,
    ) -> Result:
        """As `calibration.fit`, with no study file. With `report`, it gets a run folder, named by the label."""
        self.resources.progress.say(f"Fitting: {label}")
        study = Study(
            Adapter(simulator),
            JointPrior(priors, constraints),
            targets,
            validate(FitSettings, settings, "fit"),
        )
        return self._kept(label, fit_study(study, self.resources, label), report)

    def sweep(
        self,
        label: str,
        simulator: Any,
        priors: Mapping[str, Prior | float],
        *,
        source: Result | None = None,
        **settings: Any,
    ) -> Result:
        """As `calibration.sweep`. The result's tables are "sweep", "response" and perhaps "sensitivity"."""
        self.resources.progress.say(f"Sweeping: {label}")
        study = Study(
            Adapter(simulator), JointPrior(priors), sweep=validate(SweepSettings, settings, "sweep")
        )
        plan = Plan(study, fitted_values(source) if source else None)
        return self._kept(label, sweep_study(study, plan, self.resources, label, None), report=False)

    def simulate(
        self,
        label: str,
        simulator: Any,
        params: Mapping[str, Any],
        *,
        runs: int,
        outputs: Sequence[str] | None = None,
        points: Mapping[str, Sequence[Any]] | None = None,
        common: bool = True,
    ) -> Arrays:
        """Each output, as an array with a row per run. A failed simulation is an error.

        `points` gives equally long lists of further parameters or options. Outputs then have the shape
        (point, run, ...), and with `common` run r has the same stream at every point.
        """
        self.resources.progress.say(f"Simulating: {label}")
        columns = {name: np.repeat(as_column(plain(values)), runs) for name, values in (points or {}).items()}
        total = len(next(iter(columns.values()))) if columns else runs
        streams = np.arange(total) % runs if common else np.arange(total)
        fixed = {name: value for name, value in plain(params).items() if name not in columns}
        with Evaluator(self.resources, Adapter(simulator), label) as evaluator:
            evaluator.progress.begin(label, total)
            recorder = OutputRecorder(tuple(outputs) if outputs else None)
            found, _ = evaluator.outputs(columns, fixed, evaluator.family("runs"), streams, recorder)
        self.simulations += total
        for example in evaluator.failures.examples.values():
            raise RunError(f"A simulation of {label} failed, with {example['params']}:\n{example['message']}")
        return {
            name: stack.reshape(-1, runs, *stack.shape[1:]) if columns else stack
            for name, stack in found.items()
        }

    def _kept(self, label: str, result: Result, report: bool) -> Result:
        self.simulations += result.info["simulations"]
        self.failures.update(result.info["failures"])
        if not result.info["study_text"]:
            result.info |= {"title": f"{result.info['command'].capitalize()}: {label}", "rerun": self.rerun}
        result.info["quick"] = self.quick
        if report and self.folder:
            name = _folder_name(label)
            write_run(result, self.folder / name)
            self.reports += [name] * (name not in self.reports)
        return result


def _folder_name(label: str) -> str:
    return "-".join("".join(c if c.isalnum() else " " for c in label.lower()).split())
