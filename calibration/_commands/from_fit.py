"""What a fit was given beside its priors, and how a later run over that fit takes it up."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from calibration._commands.continuation import continuing
from calibration._errors import StudyError
from calibration._identity import file_hashes, fingerprint, relative_name
from calibration._studies.problem import noise_names
from calibration._studies.settings import plain
from calibration._studies.study import Study
from priors import Formula
from results import Result
from targets import DataError
from targets._internal import Check, noted

_MOST_VALUES = 20_000
_OF_A_FILE = (
    "columns",
    "codes",
    "sampling",
)  # They describe the fit's own tables, and would misread any other.


def record_given(study: Study) -> dict[str, Any]:
    """The `given` of a fit's summary.json. It is plain JSON, so an object is only named, and a file digested."""
    options, files, unrecorded = {}, {}, []
    for name, value in study.adapter.options.items():
        if isinstance(value, Path):
            place = relative_name(value, study.adapter.folder)
            files[name] = {"name": place, "sha256": study.inputs[place]}
            continue
        try:
            options[name] = _encoded(value, [_MOST_VALUES])
        except TypeError:
            unrecorded.append(name)
    targets = study.problem.targets.targets
    return {
        "fixed": study.prior.fixed,
        "options": options,
        "files": files,
        "unrecorded": unrecorded,
        "priors": {name: fingerprint(repr(prior)) for name, prior in study.prior.free.items()},
        "noise": noise_names(targets),
        "formulas": {name: formula.text for name, formula in study.prior.formulas.items()},
        "named": study.prior.named,
        "pooled": {
            group.name: study.prior.hierarchy.ancestors(group.names) for group in study.prior.hierarchy.groups
        },
        "series": {
            each.output: each.noise_settings for each in targets if each.is_series and not each.inputs
        },
    }


def _encoded(value: Any, room: list[int]) -> Any:
    room[0] -= value.size if type(value) is np.ndarray else 1
    if room[0] < 0:
        raise TypeError
    if type(value) is np.ndarray and value.dtype.kind in "biufU":
        return {"$array": _encoded(value.tolist(), [10 * _MOST_VALUES]), "dtype": str(value.dtype)}
    if type(value) is np.ndarray and value.dtype.kind in "Mm":
        return {"$array": value.astype(np.int64).tolist(), "dtype": str(value.dtype)}
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if type(value) is float and not math.isfinite(value):
        return {"$float": repr(value)}
    if type(value) in (list, tuple):
        items = [_encoded(item, room) for item in value]
        return items if type(value) is list else {"$tuple": items}
    if type(value) is dict and all(type(key) is str and not key.startswith("$") for key in value):
        return {key: _encoded(item, room) for key, item in value.items()}
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError


def _decoded(value: Any) -> Any:
    match value:
        case {"$array": items, "dtype": kind}:
            return np.array(_decoded(items), dtype=kind)
        case {"$tuple": items}:
            return tuple(_decoded(items))
        case {"$float": text}:
            return float(text)
        case dict():
            return {key: _decoded(item) for key, item in value.items()}
        case list():
            return [_decoded(item) for item in value]
    return value


@dataclass
class Inherited:
    study: Study
    findings: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    source: Result | None = None
    unlike_fit: list[str] = field(default_factory=list)
    """The parameters and options that are not as they were in the fit."""
    earlier: dict[str, Any] = field(default_factory=dict)
    """The fit's own fixed values and options."""

    def warn(self, id: str, *messages: str) -> None:
        self.checks += noted(id, "model", *messages)


def inherit(study: Study, source: Result | None, chosen: Mapping[str, Any]) -> Inherited:
    """The study, with the fit's fixed values and options wherever neither it nor `chosen` has its own."""
    if source is None or not source.parameters:
        return Inherited(study)
    given, inherited = source.info.get("given"), Inherited(study, source=source)
    inherited.checks += noted("fit-warning", "fit", *(f"The fit warned: {text}" for text in source.warnings))
    if "posterior" not in source.tables:
        inherited.warn(
            "point-estimates",
            "The runs use the fit's best estimates alone, so they carry no parameter uncertainty, and their ranges "
            'are too narrow. To carry it, fit with a method that gives a posterior, such as method = "tempering".',
        )
    if given is None:
        if not study.text or study.text != source.info.get("study_text"):
            inherited.warn(
                "settings-lost",
                "This fit was saved by hearthfit 0.1.0, which did not record its fixed values and options. Give any "
                "that it had again, or the model will run without them.",
            )
        given = {"fixed": {}, "options": {}, "unrecorded": [], "noise": []}
    adapter, prior = study.adapter, study.prior
    own = adapter.options | prior.fixed
    model, named = adapter.bind().model, given.get("named", [])

    def is_open(name: str) -> bool:
        taken = model is None or name in (*model.parameters, *adapter.option_names, *named)
        return taken and name not in (*own, *prior.free, *prior.formulas, *chosen)

    earlier = _decoded(given["options"]) | given["fixed"]
    options = {name: earlier[name] for name in given["options"] if is_open(name)}
    fixed = {name: value for name, value in given["fixed"].items() if is_open(name)}
    vectors = source.info.get("vectors", {})
    formulas = {
        name: Formula(text)
        for name, text in given.get("formulas", {}).items()
        if name not in (*prior.vectors, *chosen) and any(map(is_open, vectors.get(name, [name])))
    }
    files = given.get("files", {})
    found = {name: _find(file, adapter.folder, source) for name, file in files.items() if is_open(name)}
    options |= {name: path for name, path in found.items() if path}
    tables = [name for name in getattr(model, "file_options", ()) if name in own]
    if not all(name in files and _is_file(own[name], files[name]) for name in tables):
        options = {name: value for name, value in options.items() if name not in _OF_A_FILE}
    adapter = adapter.with_options(options)
    adapter.vectors |= vectors
    adapter.allow([*given["noise"], *named, *([] if model else [*options, *fixed])])
    now = adapter.options | prior.fixed | fixed | dict(chosen)
    differing = [
        name
        for name, value in now.items()
        if name != "steps" and (name in chosen or name in earlier) and repr(value) != repr(earlier.get(name))
    ]
    inherited.unlike_fit, inherited.earlier = differing, earlier
    adapter, said, checks = continuing(adapter, source, now.get("steps"), differing)
    inherited.findings, inherited.checks = inherited.findings + said, inherited.checks + checks
    inherited.study = replace(study, adapter=adapter, prior=prior.replace(fixed | formulas, vectors))
    inherited.findings += [f"As in the fit, {name} = {each.text}." for name, each in formulas.items()]
    if options or fixed:
        inherited.findings.append(f"As in the fit, {listed_values(options | fixed)}.")
    changed = {
        name: own[name]
        for name in earlier
        if name in own and name not in chosen and repr(own[name]) != repr(earlier[name])
    }
    if changed:
        before = {name: earlier[name] for name in changed}
        inherited.findings.append(f"Here {listed_values(changed)}, where in the fit {listed_values(before)}.")
    for name in (name for name, path in found.items() if not path):
        inherited.warn(
            "settings-lost",
            f"The fit's option {name} was the file {files[name]['name']}, which has since moved or changed. "
            "Give it again in options, or the model runs without it.",
        )
    inherited.warn("fit-overruled", *_overruled(study, source, chosen))
    inherited.warn("pooling-overruled", *_cut_off(source, chosen))
    if lost := [name for name in given["unrecorded"] if is_open(name)]:
        inherited.warn(
            "settings-lost",
            f"The fit had the option{'s' * (len(lost) > 1)} {', '.join(lost)}, which a run folder cannot hold. "
            "Give that again in options, or the model runs without it.",
        )
    return inherited


def tables_of(source: Result | None) -> dict[str, Any]:
    """The fit's files with their columns and codes, for a model that cannot even be built without them."""
    if source is None or not (files := source.info.get("given", {}).get("files")):
        return {}
    found = {name: _find(file, Path(), source) for name, file in files.items()}
    options = _decoded(source.info["given"]["options"])
    return (
        found | {name: options[name] for name in _OF_A_FILE if name in options} if all(found.values()) else {}
    )


def _find(file: Mapping[str, str], folder: Path, source: Result) -> Path | None:
    """The fit's study may be anywhere by now, so look in and just below the likely folders, and go by content."""
    for base in [folder, Path(), *(source.folder.resolve().parents[:2] if source.folder else ())]:
        for place in chain([base], base.glob("*/")):
            if _is_file(place / file["name"], file):
                return (place / file["name"]).resolve()
    return None


def _is_file(path: Any, file: Mapping[str, str]) -> bool:
    with contextlib.suppress(DataError, OSError):
        return (
            isinstance(path, Path)
            and path.is_file()
            and file["sha256"] in file_hashes([path], Path()).values()
        )
    return False


def _overruled(study: Study, source: Result, chosen: Mapping[str, Any]) -> list[str]:
    """What the fit estimated comes from the fit, so a value for it that is set in the wrong place has no effect."""
    priors = source.info.get("given", {}).get("priors", {}) if study.file is None else {}
    other = [
        name
        for name, prior in study.prior.free.items()
        if priors.get(name) not in (None, fingerprint(repr(prior)))
    ]
    given = {*study.prior.fixed, *study.prior.formulas, *study.adapter.options, *other}
    vectors = source.info.get("vectors", {})
    whole = {element: name for name, elements in vectors.items() for element in elements}
    names = [whole.get(name, name) for name in source.parameters if {name, whole.get(name)} & given]
    if not (names := [name for name in dict.fromkeys(names) if name not in chosen]):
        return []
    return [
        f"The fit estimated {', '.join(names)}, so the runs use its estimates and not what is given here. To use "
        f"another value, give it in {'--set' if study.file else 'params'} to simulate, or in values to sweep."
    ]


def _cut_off(source: Result, chosen: Mapping[str, Any]) -> list[str]:
    """A parameter that comes from the fit's draws does not follow a new value of one that its prior names."""
    vectors = source.info.get("vectors", {})
    set_here = {each for name in chosen for each in (name, *vectors.get(name, ()))}
    return [
        f"{name} comes from the fit, so it does not follow the value given here for {', '.join(changed)}. To "
        "draw it afresh from such values, run without the fit."
        for name, parents in source.info.get("given", {}).get("pooled", {}).items()
        if (changed := [each for each in parents if each in set_here])
        and not set_here.issuperset(vectors.get(name, name.split(", ")))
    ]


def listed_values(values: Mapping[str, Any]) -> str:
    shown = {
        name: value.name if isinstance(value, Path) else " ".join(repr(value).split())
        for name, value in values.items()
    }
    return ", ".join(
        f"{name} = {text if len(text) < 40 else text[:36] + '...'}" for name, text in shown.items()
    )


def by_element(values: Mapping[str, Any], vectors: Mapping[str, list[str]]) -> dict[str, Any]:
    """With the value of a vector of parameters split among them."""
    split = {}
    for name, value in values.items():
        if name not in vectors:
            split[name] = value
        elif np.shape(value) == (len(vectors[name]),):
            split |= dict(zip(vectors[name], plain(value), strict=True))
        else:
            raise StudyError(f"{name} is {value!r}, but it must list {len(vectors[name])} values.")
    return split
