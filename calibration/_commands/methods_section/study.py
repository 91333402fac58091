"""What the study said: its data and their design, its model, and its priors."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from calibration._commands.methods_section.wording import counted, listed
from calibration._studies.study import Study
from priors._internal import priors_in_words
from targets._internal import Squared, Term, target_in_words

_MOST_TARGETS = 12
_LONGEST_VALUE = 120
_OF_THE_TEST = ("sensitivity", "specificity")


def data(study: Study, info: dict[str, Any]) -> Iterator[str]:
    for each in study.readings:
        yield f"We read {each.name} as {each.layout}, with {_totals(each.totals)}."
    targets = study.problem.targets
    terms = targets.targets
    for term in terms[:_MOST_TARGETS]:
        yield from _target(study, term)
    if len(terms) > _MOST_TARGETS:
        yield f"The study also had {counted(len(terms) - _MOST_TARGETS, 'further target')}."
    method = study.fit.of_method
    if len(terms) > 1 and not method.learns_from_runs:
        added = "log-likelihoods" if method.needs_likelihood or targets.likelihoods else "distances"
        added = "sums of squares" if method.needs_likelihood and _all_least_squares(study) else added
        yield f"The {added} were added up."
    if design := info.get("sampling"):
        yield from _design(design)


def _totals(totals: dict[str, int]) -> str:
    return listed(f"{count:,} {noun}" for noun, count in totals.items())


def _all_least_squares(study: Study) -> bool:
    return all(isinstance(term.comparison, Squared) for term in study.problem.targets)


def _target(study: Study, term: Term) -> Iterator[str]:
    method = study.fit.of_method
    words = target_in_words(term, as_likelihood=method.needs_likelihood)
    how = words.comparison
    if words.totals:
        yield f"The household survey had {_totals(words.totals)}."
    if words.analysed:
        yield f"Only those with a result and a sampling weight above 0 were analysed: {_totals(words.analysed)}."
    learned = method.learns_from_runs and not term.comparison.is_likelihood  # No distance plays a part.
    settings = listed(text for key, text in words.settings.items() if not learned or key in _OF_THE_TEST)
    settings = f", with {settings}" * bool(settings)
    how += settings
    if not words.data:
        yield f"{words.subject} was scored as {how}."
    elif learned:
        yield f"{words.subject} was fitted to {words.data}{settings}."
    elif method.learns_from_runs:
        yield f"{words.subject} was fitted to {words.data}, and its simulated data were drawn from {how}."
    else:
        yield f"{words.subject} was compared with {words.data}, using {how}."
    yield from words.remarks
    # The variance of least squares is unknown, so a weight counts only beside another.
    lone_squares = sum(isinstance(each.comparison, Squared) for each in study.problem.targets) == 1
    absorbed = method.needs_likelihood and lone_squares and isinstance(term.comparison, Squared)
    if term.weight != 1 and not method.learns_from_runs and not absorbed:
        yield f"That comparison had a weight of {term.weight:g}."


def _design(design: dict[str, Any]) -> Iterator[str]:
    for name, columns in design["targets"].items():
        named = (f"{key} from {listed(np.atleast_1d(each))}" for key, each in columns.items())
        yield f"The sampling design{f' of {name}' * (len(design['targets']) > 1)} took {listed(named)}."
    clustered = any("clusters" in columns for columns in design["targets"].values())
    units = counted(design["clusters"], "cluster" if clustered else "separately sampled unit")
    yield (
        f"There were {units} in {counted(design['strata'], 'stratum', 'strata')}, "
        f"giving {counted(design['degrees_of_freedom'], 'degree')} of freedom."
    )
    if any("weights" in columns for columns in design["targets"].values()):
        yield "Each log-likelihood term was multiplied by its sampling weight, scaled to a mean of 1."


def assumptions(study: Study, info: dict[str, Any]) -> Iterator[str]:
    """The sentence that opens each, since the rest tells the user how to declare it."""
    said = [check["message"] for check in info["checks"] if check["outcome"] == "assumed"]
    if said:
        yield "The analysis took the following for granted."
    names = [name for each in study.readings for name in (each.name, *each.header) if ". " in name]
    for text in said:
        for name in names:  # A full stop within one of these ends no sentence.
            text = text.replace(name, name.replace(". ", ".\N{NO-BREAK SPACE}"))
        yield re.split(r"(?<=\.) (?=[A-Z])", text)[0]


def _held(study: Study) -> dict[str, Any]:
    """The value of all that the fit does not vary, whether it was given or is a default."""
    prior = study.prior
    values = study.adapter.defaults | study.adapter.options | prior.fixed
    return {name: value for name, value in values.items() if name not in (*prior.free, *prior.tied)}


def _unused(study: Study) -> set[str]:
    """The options and parameters that the model knows to play no part in this fit."""
    adapter, prior = study.adapter, study.prior
    outputs = {term.output for term in study.problem.targets}
    given = {*adapter.options, *prior.free, *prior.fixed, *prior.tied}
    bound = adapter.bind()
    return set(bound.model._unused(given, outputs)) if bound.model and bound.uses_only_rng else set()


def model(study: Study) -> Iterator[str]:
    adapter, prior, terms = study.adapter, study.prior, study.problem.targets.targets
    yield adapter.in_words(_held(study))
    inputs = {name for term in terms for name in term.inputs}
    own_files = getattr(adapter.bind().model, "file_options", ())
    described = {*inputs, *(("sampling", "columns", "codes") if own_files else ())}
    described |= _unused(study)
    read = {Path(each.name).name for each in study.readings}
    for name in own_files:
        if not isinstance(file := adapter.options.get(name), Path) or file.name in read:
            described.add(name)
    if options := [
        f"{name} = {_value(each)}" for name, each in adapter.options.items() if name not in described
    ]:
        yield f"It was given {listed(options)}."
    given = {*adapter.options, *prior.free, *prior.fixed, *prior.tied, *prior.vectors, *described}
    given |= {name for term in terms for name in term.settings}  # A target may have its own sensitivity.
    defaults = [
        f"{name} = {_value(each)}"
        for name, each in adapter.defaults.items()
        if name not in given
        and isinstance(each, str | int | float)
        and not (isinstance(each, float) and math.isnan(each))
    ]
    if defaults:
        yield f"It kept the default{'s' * (len(defaults) > 1)} {listed(defaults)}."


def priors(study: Study) -> Iterator[str]:
    declared = getattr(study.adapter.bind().model, "parameters", {})
    titles = {
        name: f"{name} ({', '.join(filter(None, [_lowered(each.description.rstrip('.')), each.unit]))})"
        for name, each in declared.items()
        if each.description or each.unit
    }
    if as_ranges := study.fit.of_method.score == "AIC":
        yield "No prior distribution entered the fit."
    yield from priors_in_words(study.prior, titles, as_ranges=as_ranges)
    unused = _unused(study).difference(study.prior.named)
    held = {name: value for name, value in study.prior.fixed.items() if name not in unused}
    if fixed := [f"{titles.get(name, name)} at {_value(each)}" for name, each in held.items()]:
        yield f"We fixed {listed(fixed)}."


def _lowered(text: str) -> str:
    """Without its first capital, unless that starts an abbreviation."""
    return text if text[1:2].isupper() or text[1:2].isdigit() else text[:1].lower() + text[1:]


def _value(value: Any) -> str:
    """An object is only named, since its own text may be long, or hold its address."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= _LONGEST_VALUE):
        value = value.tolist()
    if isinstance(value, Path):
        return value.name
    if isinstance(value, float):
        return f"{value:.10g}"
    if value is None or isinstance(value, str | int):
        return str(value)
    if isinstance(value, list | tuple | dict) and len(value) <= _LONGEST_VALUE:
        keyed = isinstance(value, dict)
        items = (f"{_value(each)}: {_value(value[each])}" if keyed else _value(each) for each in value)
        if len(text := ", ".join(items)) <= _LONGEST_VALUE:
            return f"({text})"
    if isinstance(value, list | tuple | dict | np.ndarray):
        return f"({counted(value.size if isinstance(value, np.ndarray) else len(value), 'value')})"
    return f"(an object of type {type(value).__name__})"
