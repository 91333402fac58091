"""The starting points that `hearthfit init` writes, which include the studies that the reproductions run.

A template is a folder with a study.toml and its files. With a changes.toml in its place, it takes from the
template that it is `based_on` each table and each file that it lacks.
"""

import tomllib
from collections.abc import Mapping
from pathlib import Path

from calibration._errors import StudyError
from calibration._studies.study_edits import Edit, edited, with_tables_of
from targets._internal import suggest

_FOLDER = Path(__file__).parents[1] / "templates"


def templates() -> dict[str, str]:
    """Each template's name, and the first line of its study file."""
    studies = sorted([*_FOLDER.glob("*/study.toml"), *_FOLDER.glob("*/changes.toml")])
    return {study.parent.name: study.read_text("utf-8").splitlines()[0].lstrip("# ") for study in studies}


def template_files(name: str, *edits: Edit) -> dict[str, Path | str]:
    """The text of its study.toml after any edits, and the files that this text names."""
    folders = [_template(name)]
    if (changes := folders[0] / "changes.toml").exists():
        own = changes.read_text("utf-8")
        folders.insert(0, _template(tomllib.loads(own)["based_on"]))
        text = with_tables_of((folders[0] / "study.toml").read_text("utf-8"), own)
        edits = (Edit("", {"based_on": None}), *edits)
    else:
        text = (folders[0] / "study.toml").read_text("utf-8")
    text = edited(text, *edits) if edits else text
    named = (file for folder in folders for file in sorted(folder.iterdir()) if f'"{file.name}' in text)
    return {"study.toml": text, **{file.name: file for file in named}}


def write_template(name: str, folder: Path) -> list[Path]:
    return _write(template_files(name), folder)


def content_of(source: Path | str) -> bytes:
    """Of a file to copy, or of its text."""
    return source.encode() if isinstance(source, str) else source.read_bytes()


def write_survey_study(
    name: str, folder: Path, survey: Path, design: str | None, **flags: str | None
) -> tuple[list[Path], list[str]]:
    """A study that suits the survey, beside a copy of it; and lines that say what was read and assumed."""
    template = str(template_files(name)["study.toml"])
    if name == "serosurvey":
        from calibration._studies.serosurvey_study import serosurvey_study

        if design:
            raise StudyError("--design says how households were enrolled, so it does not go with serosurvey.")
        text, lines = serosurvey_study(template, survey, flags)
    elif name in ("households", "index-cases"):
        from calibration._studies.survey_study import survey_study

        design = design or ("index-case" if name == "index-cases" else None)
        template = (_template("households") / "study.toml").read_text("utf-8")
        text, lines = survey_study(template, survey, design, flags)
    else:
        raise StudyError(f"--survey goes with the households template or with serosurvey, not with {name}.")
    in_place = (folder / survey.name).exists() and (folder / survey.name).samefile(survey)
    return _write({"study.toml": text, **({} if in_place else {survey.name: survey})}, folder), lines


def _template(name: str) -> Path:
    if name not in templates():
        raise StudyError(f"There is no template '{name}'. {suggest(name, templates())}")
    return _FOLDER / name


def _write(files: Mapping[str, Path | str], folder: Path) -> list[Path]:
    for existing in (folder / name for name in files if (folder / name).exists()):
        raise StudyError(f"{existing} already exists. Nothing was touched. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, source in files.items():
            (folder / name).write_bytes(content_of(source))
    except OSError as error:
        raise StudyError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from None
    return [folder / name for name in files]
