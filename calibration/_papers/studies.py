"""The papers' study files: reading one, leaving it in a run folder, and saying where they are."""

import itertools
import tempfile
import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from calibration._studies.file import read_study
from calibration._studies.priors_table import parse_priors
from calibration._studies.study import Study
from calibration._studies.study_edits import Edit
from calibration._studies.templates import content_of, template_files
from results._internal import Section
from targets import Target


def template_priors(name: str) -> dict[str, Any]:
    """The priors and fixed values of a template, in its order."""
    return parse_priors(tomllib.loads(str(template_files(name)["study.toml"]))["priors"], "priors", Path())


@cache
def read_template(name: str) -> Study:
    """A template's study without its simulator, for the steps that share its targets or settings.

    Its targets have no inputs: those steps build their own models, whose defaults suit the published tables.
    """
    targets = tomllib.loads(str(template_files(name)["study.toml"])).get("targets", [])
    inputs = {f"targets.{at}.inputs": None for at, each in enumerate(targets, 1) if "inputs" in each}
    with tempfile.TemporaryDirectory() as folder:
        leave(template_files(name, Edit("", inputs)), Path(folder))
        return read_study(Path(folder), elsewhere=True)


def template_targets(name: str) -> list[Target]:
    targets = read_template(name).targets
    return [targets] if isinstance(targets, Target) else list(targets)


def leave(files: Mapping[str, Path | str], folder: Path) -> dict[Path, Path]:
    """Write a study's files. One that is there with other contents is renamed first, and returned with its new name."""
    folder.mkdir(parents=True, exist_ok=True)
    renamed = {}
    for name, source in files.items():
        path, content = folder / name, content_of(source)
        if path.exists() and path.read_bytes() != content:
            names = (path.with_stem(f"{path.stem}-edited-{number}") for number in itertools.count(1))
            renamed[path] = path.rename(next(each for each in names if not each.exists()))
        if not path.exists():
            path.write_bytes(content)
    return renamed


def studies_section(studies: Sequence[Mapping[str, str]]) -> Section:
    text = (
        "Each of these fits was run from an ordinary study file, which lies with its data in this report's folder. "
        f"The command hearthfit fit {studies[0]['file']} gives the same numbers again. To try another prior, fitter "
        "or data, copy that fit's folder and edit its study.toml."
    )
    return Section("Study files to take and change", text, table=pd.DataFrame(studies))
