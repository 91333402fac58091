"""Reads a study file's table of priors."""

import dataclasses
from pathlib import Path
from typing import Any

import priors
from calibration._errors import StudyError
from calibration._studies.error_context import about
from priors._internal import as_prior
from results import RunFolderError, open_run
from targets._internal import suggest

DISTRIBUTIONS: dict[str, Any] = {
    "uniform": priors.Uniform,
    "loguniform": priors.LogUniform,
    "normal": priors.Normal,
    "lognormal": priors.LogNormal,
    "gamma": priors.Gamma,
    "beta": priors.Beta,
    "integer": priors.Integer,
    "choice": priors.Choice,
    "multivariate-normal": priors.MultivariateNormal,
    "dirichlet": priors.Dirichlet,
}
_FOR_SEVERAL = ("multivariate-normal", "dirichlet", "posterior")


def parse_priors(entries: dict[str, Any], section: str, folder: Path) -> dict[Any, Any]:
    """`folder` is the study's, against which any path is resolved."""
    parsed = {}
    for name, entry in entries.items():
        with about(f"{section}.{name}"):
            prior = _prior(entry, folder)
        several = isinstance(entry, dict) and (entry.get("dist") in _FOR_SEVERAL or "size" in entry)
        parsed[tuple(map(str.strip, name.split(","))) if several and "," in name else name] = prior
    return parsed


def _prior(entry: Any, folder: Path) -> Any:
    if isinstance(entry, int | float) and not isinstance(entry, bool):
        return entry
    if isinstance(entry, dict) and "formula" in entry:
        for key in (key for key in entry if key != "formula"):
            raise StudyError(f"remove '{key}'. A formula stands alone, and has the size of any vector in it.")
        return priors.Formula(entry["formula"])
    if not isinstance(entry, dict) or not isinstance(entry.get("dist"), str):
        raise StudyError(
            'give a number, or a distribution such as { dist = "uniform", low = 0, high = 1 }, '
            'or a formula such as { formula = "R0 * gamma" }.'
        )
    given = dict(entry)
    name = given.pop("dist")
    if given.keys() & {"size", "labels"} and name not in _FOR_SEVERAL:
        size, labels = given.pop("size", None), given.pop("labels", None)
        return priors.Vector(_prior(given | {"dist": name}, folder), size, labels)
    if name == "posterior":
        _check_keys(name, given, ["run"], ["run"])
        try:
            return priors.Posterior(open_run(folder / str(given["run"])))
        except RunFolderError as error:
            raise StudyError(str(error)) from None
    if name.startswith("scipy."):
        return _from_scipy(name.removeprefix("scipy.").removeprefix("stats."), given)
    if name not in DISTRIBUTIONS:
        hint = suggest(name, [*DISTRIBUTIONS, "posterior"])
        raise StudyError(f"there is no distribution '{name}'. {hint} For one of scipy's, write 'scipy.NAME'.")
    fields = dataclasses.fields(DISTRIBUTIONS[name])
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    _check_keys(name, given, [field.name for field in fields], needed)
    return DISTRIBUTIONS[name](**given)


def _from_scipy(name: str, given: dict[str, Any]) -> Any:
    from scipy import stats

    known = {
        key: value
        for key, value in vars(stats).items()
        if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in known:
        raise StudyError(f"scipy.stats has no distribution '{name}' of one number. {suggest(name, known)}")
    shapes = [shape.strip() for shape in (known[name].shapes or "").split(",") if shape]
    scale = ["scale"] if isinstance(known[name], stats.rv_continuous) else []
    _check_keys(f"scipy.{name}", given, [*shapes, "loc", *scale], shapes)
    for key in (key for key, value in given.items() if type(value) not in (int, float)):
        raise StudyError(f"{key} is {given[key]!r}, but it must be a number.")
    return as_prior(known[name](**given))


def _check_keys(name: str, given: dict[str, Any], known: list[str], needed: list[str]) -> None:
    for key in (key for key in given if key not in known):
        raise StudyError(f"'{key}' is not a key of a {name} prior. {suggest(key, known)}")
    for key in (key for key in needed if key not in given):
        raise StudyError(f"a {name} prior needs '{key}'. Add it.")
