"""The reproduce command: rerun one published calibration, or all of them."""

import gc
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from calibration._commands.run import RunOptions, base_info, execute
from calibration._errors import StudyError
from calibration._evaluation.evaluator import Resources
from calibration._identity import file_hashes
from calibration._papers.session import Session
from calibration._papers.studies import studies_section
from results import Result
from results._internal import QUICK, json_ready, scorecard
from targets._internal import suggest

RECIPES = ("tecumseh", "stamford-hill", "matlab", "amish")
_COPIED = "A copy of {} lies beside each study file that needs it. Mind that before you share this folder."
_STARTING = "A quick run, not the published size."
_ROUGH = "From a quick run, whose verdicts do not count."


def load_recipe(name: str) -> ModuleType:
    if name not in RECIPES:
        raise StudyError(f"There is no reproduction '{name}'. {suggest(name, [*RECIPES, 'all'])}")
    return import_module(f"calibration._papers.{name.replace('-', '_')}")


def run_reproduction(
    name: str,
    options: RunOptions,
    *,
    quick: bool = False,
    parts: Sequence[str] = (),
    data: Mapping[str, str | PathLike[str]] | None = None,
) -> Result:
    files = {key: Path(path).resolve() for key, path in (data or {}).items()}
    if name == "all":
        if parts or files:
            raise StudyError("--part and --data belong to one reproduction. Name it in place of 'all'.")
        return _run_all(options, quick)
    recipe = load_recipe(name)
    known_parts, known_files = getattr(recipe, "PARTS", ()), getattr(recipe, "DATA", {})
    for kind, given, known in (("part", parts, known_parts), ("data file", files, known_files)):
        for unknown in (each for each in given if each not in known):
            raise StudyError(f"The reproduction {name} has no {kind} '{unknown}'. {suggest(unknown, known)}")
    chosen = [part for part in known_parts if part in parts or not parts]
    inputs = {
        file: digest for path in files.values() for file, digest in file_hashes([path], path.parent).items()
    }
    arguments = [f"--part={part}" for part in parts] + [
        f"--data={key}={path.name}" for key, path in files.items()
    ]

    def work(resources: Resources, folder: Path | None) -> Result:
        session = Session(
            resources, folder, quick, chosen, files, _rerun(name, quick, resources.seed, arguments)
        )
        made = recipe.run(session)
        if session.studies:
            made.sections.append(studies_section(session.studies))
            made.findings += [_COPIED.format(path.name) for path in files.values()]
        title = (recipe.__doc__ or name).splitlines()[0].rstrip(".")
        opening = recipe.opening(session).filled(made.rows, judged=not quick)
        rows = [replace(row, note=f"{row.note} {_ROUGH}") for row in made.rows] if quick else made.rows
        info = (made.fit.info if made.fit else {}) | {
            "command": "reproduce",
            "title": title,
            "papers": [{"study": name, "title": title, **opening}],
            "simulations": session.simulations,
            "failures": dict(session.failures),
            "warnings": [QUICK] * quick
            + session.warnings
            + made.warnings
            + (made.fit.warnings if made.fit else []),
            "inputs": inputs,
            "findings": made.findings,
            "quick": quick,
            "parts": session.reports,
            "studies": session.studies,
            "rerun": session.rerun,
        }
        tables = {**(made.fit.tables if made.fit else {}), **made.tables, "scorecard": scorecard(rows)}
        return Result(json_ready(base_info("reproduce", resources.seed) | info), tables, made.sections)

    identity = {
        "the reproduction": name,
        "the size": "quick" if quick else "published",
        "the parts": chosen,
        **inputs,
    }
    return execute("reproduce", name, identity, 1, options, work, [_STARTING] * quick)


def _run_all(options: RunOptions, quick: bool) -> Result:
    from calibration._evaluation.joblib_private import end_idle_workers

    def work(resources: Resources, folder: Path | None) -> Result:
        resources.progress.close()  # Each reproduction shows its own.
        results = {}
        for name in RECIPES:
            resources.progress.say(f"Reproducing {name}")
            own = replace(options, out=folder and folder / name, default_out=False)
            results[name] = _summary_of(run_reproduction(name, own, quick=quick))
            end_idle_workers()  # The next study needs their memory,
            gc.collect()  # and that of the figures, which hold cycles.
        failures: Counter[str] = sum((Counter(each.info["failures"]) for each in results.values()), Counter())
        studies = [
            study | {"file": f"{name}/{study['file']}"}
            for name, each in results.items()
            for study in each.info["studies"]
        ]
        info: dict[str, Any] = {
            "title": "Every published calibration",
            "simulations": sum(each.info["simulations"] for each in results.values()),
            "failures": dict(failures),
            "warnings": [QUICK] * quick
            + [
                f"{name}: {text}" for name, each in results.items() for text in each.warnings if text != QUICK
            ],
            "papers": [paper for each in results.values() for paper in each.info["papers"]],
            "quick": quick,
            "parts": list(results),
            "studies": studies,
            "rerun": _rerun("all", quick, resources.seed, []),
        }
        table = pd.concat([each.scorecard for each in results.values()], ignore_index=True)
        sections = [studies_section(studies)] if studies else []
        return Result(base_info("reproduce", resources.seed) | info, {"scorecard": table}, sections)

    identity = {"the reproduction": "all", "the size": "quick" if quick else "published"}
    return execute("reproduce", "all", identity, 1, options, work, [_STARTING] * quick)


def _summary_of(result: Result) -> Result:
    return Result(result.info, {"scorecard": result.scorecard})


def _rerun(name: str, quick: bool, seed: int, arguments: list[str]) -> str:
    return shlex.join(["hearthfit", "reproduce", name, *["--quick"] * quick, *arguments, "--seed", str(seed)])
