"""What a fit records of its data and their scoring, and the test that two fits share them."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np

from calibration._errors import StudyError
from calibration._identity import fingerprint
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings
from simulators._internal import SourceObject
from targets import Survey
from targets._internal import Term

OWN, REPORTED = "your own likelihood", "a reported log-likelihood"
_KINDS = {
    "Poisson": "the probability of counts",
    "NegativeBinomial": "the probability of counts",
    "Binomial": "the probability of counts",
    "BetaBinomial": "the probability of counts",
    "NormalErrors": "a probability density",
    "Squared": "a probability density",
    "Frequencies": "the probability of counts given their total",
    "SurveyLikelihood": "the probability of the survey",
    "HouseholdWasserstein": "the probability of the survey with its groups pooled",
    "ReportedLikelihood": REPORTED,
    "OwnLikelihood": OWN,
}
"""By the comparison's class. Likelihoods of one kind are on one scale, whatever their noise."""


def basis(problem: Problem, settings: FitSettings) -> dict[str, Any]:
    """For summary.json. It leaves out paths, names and parameters, in which rival models may differ."""
    adapts = settings.scale != "none" or settings.abc_stages > 1
    return {
        "targets": [_entry(target) for target in problem.targets.targets],
        "fixed_distance": settings.is_abc and not adapts and not problem.targets.likelihoods,
    }


def _entry(target: Term) -> dict[str, Any]:
    comparison, given = target.comparison, target.settings
    classes = [kind.__name__ for kind in type(comparison).__mro__]
    named = given["compare"].title().replace("-", "") if isinstance(given["compare"], str) else ""
    kind = next((_KINDS[name] for name in (*classes, named, f"{named}Errors") if name in _KINDS), classes[0])
    defaults = inspect.signature(type(comparison)).parameters.values()
    options = {each.name: each.default for each in defaults if each.default is not each.empty}
    options |= {name: value for name, value in given.items() if name != "compare"}
    options["compare"] = None if isinstance(given["compare"], str | type) else given["compare"]
    options["summary"] = target.summary and target.summary.function
    censored = [] if (sides := getattr(comparison, "sides", None)) is None else [sides]
    return {
        "output": target.output,
        "data": fingerprint([_data(target.observed), _plain(given.get("trials")), *censored]),
        "rows": _in_any_order(target),
        "labelled": bool(target.inputs) or target.may_be_mispaired,
        "design": given.get("design"),
        "weight": float(target.weight),
        "likelihood": kind,
        "distance": fingerprint([classes[0], *((name, _plain(options[name])) for name in sorted(options))]),
    }


def _in_any_order(target: Term) -> str | None:
    """A digest of the observations that does not depend on their order, if they are scored one by one."""
    if target.summary or not hasattr(target.comparison, "known"):
        return None
    held = (getattr(target.comparison, name, None) for name in ("values", "trials", "sides"))
    columns = np.array(np.broadcast_arrays(*(each for each in held if each is not None)), dtype=float) + 0.0
    return fingerprint(columns[:, np.lexsort(columns)])


def same_order(bases: Iterable[dict[str, Any]]) -> bool:
    return len({tuple(sorted(target["data"] for target in each["targets"])) for each in bases}) == 1


def _data(observed: Any) -> Any:
    if isinstance(observed, Survey):
        order, kinds = np.argsort(observed.groups or [""]), observed.by_group
        rows = np.column_stack([*(counts[:, order] for counts in kinds[:4]), kinds.households]).astype(
            np.int64
        )
        return sorted(observed.groups), rows[np.lexsort(rows.T)]
    if isinstance(observed, np.ndarray) and observed.dtype.kind == "f":
        return observed[~np.isnan(observed)] + 0.0
    return observed


def _loaded(value: Any) -> Any:
    return value.load() if isinstance(value, SourceObject) else value


def _plain(option: Any) -> Any:
    """Numbers however they were written, and a user's function by its code."""
    if isinstance(option, int | float | list | tuple | np.ndarray):
        try:
            return np.asarray(option, dtype=float)
        except (TypeError, ValueError):
            return option
    return _loaded(option)


def require_same(names: tuple[str, str], bases: tuple[dict[str, Any], ...], *, by_distance: bool) -> None:
    """Refuse two fits whose scores are not of the same data on the same scale."""
    first, second = names
    # Where neither fit labels its rows, their order is all that says what each is for.
    every = [target for each in bases for target in each["targets"]]
    reordered = (
        not same_order(bases) and all("rows" in t for t in every) and any(t["labelled"] for t in every)
    )
    ours, theirs = (
        sorted(
            (t | {"data": t["rows"]} if reordered and t["rows"] else t for t in each["targets"]),
            key=lambda t: (t["data"], t["weight"], t["output"]),
        )
        for each in bases
    )
    if [target["data"] for target in ours] != [target["data"] for target in theirs]:
        shared = {target["data"] for target in ours} & {target["data"] for target in theirs}
        apart = dict.fromkeys(
            f"'{target['output']}'" for target in ours + theirs if target["data"] not in shared
        )
        where = f" for {', '.join(apart)}" if apart else ""
        raise StudyError(
            f"{first} and {second} were fitted to different data{where}, so "
            "their scores cannot be compared. Fit each model to the same rows, grouped and summarised alike."
        )
    for one, other in zip(ours, theirs, strict=True):
        kinds, problem = {one["likelihood"], other["likelihood"]}, None
        if one["design"] != other["design"]:
            problem = (
                f"take the survey's design to be {one['design'] or 'unstated'} and {other['design'] or 'unstated'}. "
                "Each design takes a different part of the data as given, so choose it by how households were enrolled"
            )
        elif one["weight"] != other["weight"]:
            problem = f"give '{one['output']}' the weights {one['weight']:g} and {other['weight']:g}. Use one weight"
        elif by_distance and one["distance"] != other["distance"]:
            problem = (
                f"measure '{one['output']}' by different distances, or with different settings or summaries. "
                "Give both studies the same target"
            )
        elif not by_distance and len(kinds) > 1 and OWN not in kinds:
            problem = (
                f"score '{one['output']}' by {one['likelihood']} and by {other['likelihood']}, which are on "
                "different scales. Use likelihoods of one kind"
            )
        if problem:
            raise StudyError(f"{first} and {second} cannot be compared: they {problem}, and fit again.")
