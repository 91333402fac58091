"""Writes a study of the catalytic model that suits a user's serosurvey, and says what it assumed."""

import tomllib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibration._studies.study_text import account, parse_flags, reading_survey, toml_value
from simulators._internal import LOW_PREVALENCE
from simulators.catalytic._internal import Serosurvey, completed_years, read_serosurvey, require_possible
from targets._internal import design_doubts


def serosurvey_study(template: str, file: Path, flags: Mapping[str, str | None]) -> tuple[str, list[str]]:
    """The text of the study, and the lines to show. `flags` holds `columns` and `codes`, as TOML."""
    mappings = parse_flags(flags)
    with reading_survey(flags) as readings:
        survey, table = read_serosurvey(file, **mappings)
        require_possible(survey, table)
        design_doubts(table, None)
    options = [f"{key} = {toml_value(value)}" for key, value in {"survey": file.name, **mappings}.items()]
    options += [
        "# For a survey that is no simple random sample, name the columns of its design:",
        '# sampling = { weights = "w", clusters = "psu", strata = "region" }',
    ]
    assumed = ["The people tested are a simple random sample."]
    if survey.has_whole_ages:
        assumed.append(
            "Each age is exact, so 5 means the fifth birthday. Change that if ages are completed years."
        )
        others = {key: each for key, each in mappings.get("columns", {}).items() if key.lower() != "age"}
        completed = toml_value(others | tomllib.loads(completed_years(table))["columns"])
        place = ", use this in place of the columns above" * ("columns" in mappings)
        options += [
            f"# Each age is taken as exact. If ages are completed years{place}:",
            f"# columns = {completed}",
        ]
    options += _steps(survey, assumed)
    share = survey.prevalence
    doubt = f" With only {share:.1%} positive, that can decide the answer: give its specificity."
    assumed += ["Antibodies last for life.", "The test is perfect." + doubt * (0 < share < LOW_PREVALENCE)]
    text = (
        "# A study of a serosurvey. Read it through, then run:  hearthfit fit study.toml\n\n"
        f"title = {toml_value(f'Force of infection in {file.stem}')}\nseed = 1\n\n"
        '[simulator]\nuse = "catalytic"\n\n[simulator.options]\n'
        + "\n".join(options)
        + "\n\n"
        + template[template.index("[priors]") :]
    )
    return text, account(readings, assumed)


def _steps(survey: Serosurvey, assumed: list[str]) -> list[str]:
    """Commented options for a force that varies, with breaks that share the people about evenly among three steps."""
    ages = (survey.youngest + survey.oldest) / 2
    order = np.argsort(ages)
    thirds = ages[order][np.searchsorted(survey.tested[order].cumsum() / survey.tested.sum(), [1 / 3, 2 / 3])]
    breaks = sorted({int(age) for age in thirds.round() if 0 < age < survey.oldest.max()})
    years, single = survey.years, np.ptp(survey.years) < 1
    assumed.append(
        "The force of infection is the same at every age and in every year. "
        + ("It may vary by either, but one survey cannot tell which." if single else "It may vary by either.")
    )
    if not breaks:
        return []
    lines = [
        "# For a force that changes at these ages, or in these years, "
        f"keep one and add size = {len(breaks) + 1} to its prior.",
        *["# One survey cannot tell the two apart, so choose by what you know of the infection."]
        * bool(single),
        f"# age_breaks = {breaks}",
    ]
    if not years.any():
        return [
            *lines,
            "# year_breaks takes a list of calendar years, and needs the survey's own, as in year = 2012.",
        ]
    return [*lines, f"# year_breaks = {[int(years.max()) - age for age in breaks[::-1]]}"]
