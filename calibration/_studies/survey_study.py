"""Writes a study of the households model that suits a user's survey, and says what it assumed."""

import re
from collections.abc import Mapping
from pathlib import Path

from calibration._errors import StudyError
from calibration._studies.study_text import account, parse_flags, reading_survey, toml_key, toml_value
from calibration._studies.traits import Traits, ratio_priors
from simulators._internal import LOW_PREVALENCE
from simulators.households._internal import Sample
from targets import Survey, read_survey
from targets._internal import require_sound_index

_FEWEST_TO_DOUBT = 5  # In fewer households than this, a case in each is no sign of how they were enrolled.
_GROUPS = r"gro?u?p|age.?(band|cat|class)|(?<![a-z])(role|child|adult|sex|vaccinated)(?![a-z])"
_RISK = '{ dist = "uniform", low = 0, high = 0.8 }'
_RELATIVE = '{ dist = "uniform", low = 0, high = 3 }'


def survey_study(
    template: str, file: Path, design: str | None, flags: Mapping[str, str | None]
) -> tuple[str, list[str]]:
    """The text of the study, and the lines to show. `flags` holds `columns` and `codes`, as TOML."""
    mappings = parse_flags(flags)
    with reading_survey(flags) as readings:
        survey = read_survey(file, **mappings)
        if design in (None, "index-case"):
            require_sound_index(survey)
    assumed = []
    if design is None:
        design, why = _likely_design(survey)
        assumed.append(f'design = "{design}", since {why}')
    sample = Sample(survey, design)
    if not sample.layouts.tested.any():
        raise StudyError(f"{file.name}: nobody was tested but the index cases, so there is nothing to fit.")
    if design == "index-case" and not survey.has_index:
        assumed.append("One of each household's positives is its index case.")
    priors = [
        *_outside(sample, assumed),
        *_at_home(sample, readings[-1].traits, assumed),
        *_test(sample, assumed),
    ]
    if not survey.groups and (names := _possible_groups(readings[-1].ignored)[:2]):
        line = f"group = {toml_value(names if len(names) > 1 else names[0])}"
        assumed.append(
            f"Everyone is alike. To tell people apart by {' and '.join(names)}, add {line} to columns."
        )
    options = toml_value({"survey": file.name, "design": design, **mappings})
    head = template[template.index("[simulator]") : template.index("options = ")]
    text = (
        "# A study of a household survey. Read it through, then run:  hearthfit fit study.toml\n\n"
        f"title = {toml_value(f'Household transmission in {file.stem}')}\nseed = 1\n\n"
        f"{head}options = {options}\n\n[priors]\n"
        + "\n".join(priors)
        + "\n\n"
        + template[template.index("[fit]") :]
    )
    return text, account(readings, assumed)


def _likely_design(survey: Survey) -> tuple[str, str]:
    kinds = survey.by_group
    negative = int(kinds.households[kinds.tested.any(axis=1) & ~kinds.positive.any(axis=1)].sum())
    if kinds.index.any(axis=1).all():
        return "index-case", "every household has an index case."
    partly = " Only some households have an index case, so those marks are not used." * bool(
        kinds.index.any()
    )
    if kinds.positive.any(axis=1).all() and kinds.households.sum() >= _FEWEST_TO_DOUBT:
        return "any-case", (
            'every household has a positive member. If each was enrolled through one known first case, choose "index-'
            f'case"; if whatever its state, "population".{partly}'
        )
    return "population", (
        f"{negative:,} of the {kinds.households[kinds.tested.any(axis=1)].sum():,} tested households are all negative. "
        f"They are taken to have been enrolled whatever their state.{partly}"
    )


def _possible_groups(ignored: list[str]) -> list[str]:
    return [name for name in ignored if re.search(_GROUPS, name.lower())]


def _outside(sample: Sample, assumed: list[str]) -> list[str]:
    if sample.design == "index-case":
        assumed.append("No contact was infected from outside the household during follow-up.")
        return ["outside_risk = 0   # No contact is infected from outside. Give it a prior if some may be."]
    if len(sample.groups) < 2:
        return [f"outside_risk = {_RISK}   # Chance of infection from outside the home."]
    assumed.append("Each group has its own risk of infection from outside.")
    return [
        "# Chances of infection from outside the home. For one in common, replace them with outside_risk.",
        *(f"{toml_key(f'outside_risk_{group}')} = {_RISK}" for group in _exposed(sample)),
    ]


def _exposed(sample: Sample) -> list[str]:
    """The groups with members beside index cases, most tested first."""
    tested = sample.households @ sample.layouts.tested
    order = sorted(range(len(sample.groups)), key=lambda group: -tested[group])
    return [sample.groups[group] for group in order if sample.layouts.contacts[:, group].any()]


def _at_home(sample: Sample, traits: Traits, assumed: list[str]) -> list[str]:
    lines = [
        'beta_household = { dist = "uniform", low = 0, high = 2 }   # Transmission within the home, per day.',
        "gamma = 0.25   # Recovery, per day. A survey shows only beta_household / gamma, so keep this fixed.",
        "size_exponent = 1   # A pair's rate is beta_household / size ^ size_exponent. It may have a prior.",
        "period_cv = 1   # The infectious period's sd over its mean: 1 is exponential, 0 is fixed.",
    ]
    assumed.append(
        "The infectious period is exponential, and a pair's rate falls as 1 / the household's size."
    )
    if len(groups := _exposed(sample)) < 2:
        return lines
    if ratios := ratio_priors(traits, groups, assumed):
        return [*lines, *ratios]
    reference = next((group for group in groups if group in ("adult", "adults", "unvaccinated")), groups[0])
    others = [group for group in groups if group != reference]
    assumed.append(
        f"The susceptibility of {', '.join(others)} is fitted, relative to {reference}. All are equally infectious."
    )
    return [
        *lines,
        f"# Relative to {reference}. Does a group differ? Fit without its line too, then run hearthfit compare.",
        *(f"{toml_key(f'susceptibility_{group}')} = {_RELATIVE}" for group in others),
        "# Few surveys can tell infectivity as well:",
        *(f"# {toml_key(f'infectivity_{group}')} = {_RELATIVE}" for group in others),
    ]


def _test(sample: Sample, assumed: list[str]) -> list[str]:
    share = sample.prevalence
    doubt = f" With only {share:.1%} positive, that can decide the answer: give its specificity."
    untested = (sample.layouts.tested < sample.layouts.contacts).any()
    assumed.append("The test is perfect." + doubt * (0 < share < LOW_PREVALENCE))
    assumed += ["Members went untested at random."] * bool(untested)
    return [
        "sensitivity = 1   # The chance that someone infected tests positive: a number, or a prior.",
        "specificity = 1   # The chance that anyone else tests negative.",
    ]
