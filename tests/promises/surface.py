"""Everything that a program or a study may rely on. At a release, store it:

python -m tests.promises.surface > tests/fixtures/surface-VERSION.json
"""

import dataclasses
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import typer

import hearthfit
from calibration._cli import app
from calibration._papers.reproduce import RECIPES, load_recipe
from calibration._studies import file, priors_table, settings, templates
from simulators import find_simulator, simulator_names
from targets._internal import COMPARISONS

PACKAGES = ["priors", "targets", "simulators", "results", "calibration"]
MODEL_PACKAGES = [
    "simulators.amish",
    "simulators.bangladesh",
    "simulators.bipartite",
    "simulators.households",
]


def arguments(function):
    """In order. A * marks one that goes by keyword alone, and = one that may be left out."""
    try:
        declared = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        "**"
        if each.kind == each.VAR_KEYWORD
        else "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in declared
        if each.kind != each.VAR_POSITIONAL and each.name != "self"
    ]


def signatures():
    found = {}
    for package in (import_module(name) for name in PACKAGES + MODEL_PACKAGES):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            if not inspect.isclass(item):
                found[path] = arguments(item)
            elif not issubclass(item, Exception):
                found[path] = arguments(item.__init__)
                members = inspect.getmembers(item, lambda each: callable(each) and not inspect.isclass(each))
                found |= {f"{path}.{key}": arguments(each) for key, each in members if key[0] != "_"}
    return found


def names():
    found = {"hearthfit": hearthfit.__all__}
    for package in (import_module(name) for name in PACKAGES + MODEL_PACKAGES):
        found[package.__name__] = package.__all__
        for name in package.__all__:
            if inspect.isclass(item := getattr(package, name)) and not issubclass(item, Exception):
                fields = (
                    [each.name for each in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
                )
                found[f"{package.__name__}.{name}"] = [key for key in [*dir(item), *fields] if key[0] != "_"]
    for name, command in typer.main.get_command(app).commands.items():
        found[f"hearthfit {name}"] = [flag for each in command.params for flag in each.opts]
    for table in (
        file._File,
        file._Simulator,
        file._Target,
        settings.FitSettings,
        settings.Stage,
        settings.SweepSettings,
    ):
        section = table.__name__.strip("_")
        found[f"study {section}"] = table.model_fields
        for key, schema in table.model_json_schema().get("properties", {}).items():
            if choices := [
                each for option in schema.get("anyOf", [schema]) for each in option.get("enum", [])
            ]:
                found[f"study {section}.{key}"] = choices
    for name in RECIPES:
        recipe = load_recipe(name)
        found[f"reproduce {name}"] = [*getattr(recipe, "PARTS", ()), *getattr(recipe, "DATA", ())]
    found["templates"] = templates.templates()
    return {key: sorted(set(value)) for key, value in (found | model_names()).items()}


def model_names():
    """Each built-in model's parameters and outputs, as the templates build it."""
    found = {"models": simulator_names()}
    with tempfile.TemporaryDirectory() as scratch:
        for template in templates.templates():
            templates.write_template(template, Path(scratch, template))
            adapter = file.read_study(Path(scratch, template)).adapter
            if adapter.name in found["models"]:
                model = adapter.bind().model
                found.setdefault(f"model {adapter.name} parameters", []).extend(model.parameters)
                found.setdefault(f"model {adapter.name} outputs", []).extend(model.outputs)
    return found


def surface():
    calls = signatures()
    calls |= {f"model {name}": arguments(find_simulator(name).__init__) for name in simulator_names()}
    calls |= {f"compare {name}": arguments(kind) for name, kind in COMPARISONS.items()}
    calls |= {f"dist {name}": arguments(kind) for name, kind in priors_table.DISTRIBUTIONS.items()}
    return {"arguments": calls, "names": names()}


if __name__ == "__main__":
    parts = (
        f'"{kind}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for kind, part in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
