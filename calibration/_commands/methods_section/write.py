"""Puts a fit's Methods section in its summary: paragraphs by heading, and the works that they cite."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from calibration._commands.methods_section import study as about
from calibration._commands.methods_section.estimates import checking, estimates
from calibration._commands.methods_section.fitting import fitting, methods_used
from calibration._commands.methods_section.references import cited_in
from calibration._commands.methods_section.wording import listed
from calibration._runs.earlier import Earlier
from calibration._studies.settings import FitSettings
from calibration._studies.study import Study
from results import Result
from targets._internal import TargetSet


def add_methods(result: Result, study: Study, settings: FitSettings, earlier: Earlier) -> None:
    info = result.info
    info["simulator_packages"] = None if earlier.told else study.adapter.packages
    parts = {
        "Data": about.data(study, info),
        "Model": about.model(study),
        "Parameters": about.priors(study),
        "Assumptions": about.assumptions(study, info),
        "Fitting": fitting(result, settings, study.problem.targets, earlier),
        "Estimates and intervals": estimates(result, settings.of_method),
        "Model checking": checking(result),
        "Software": _software(info, settings, study.problem.targets, earlier),
    }
    info["methods"] = {title: text for title, part in parts.items() if (text := " ".join(part))}
    info["references"] = cited_in(" ".join(info["methods"].values()))


def _software(
    info: dict[str, Any], settings: FitSettings, targets: TargetSet, earlier: Earlier
) -> Iterator[str]:
    libraries = dict(info["versions"])
    ours, python = libraries.pop("hearthfit"), libraries.pop("python")
    libraries |= {
        name: version(name) for method in methods_used(settings, targets) for name in method.packages
    }
    seed = f"{info['seed']}" + f" (with the stream “{settings.stream}”)" * bool(settings.stream)
    yield f"We used hearthfit {ours} on Python {python}, with {_named(libraries)}. The random seed was {seed}."
    packages = info["simulator_packages"]
    if packages:
        yield f"The simulator's code uses {_named(packages)}."
    if packages is None:
        yield "The simulator ran outside hearthfit, which does not know the versions of its language or its packages."
    elif earlier.sources:
        yield "The versions that made the reused runs may differ."


def _named(versions: dict[str, str]) -> str:
    return listed(f"{name} {number}" for name, number in versions.items())
