"""docs/api.md has every public name, with its real signature. A failure prints the text to paste."""

import inspect
import re

import hearthfit
from simulators._registry import _ADDED_LATER, _BUILT_IN
from tests.helpers import ROOT

MODELS = [package.removeprefix("simulators.") for package in (*_BUILT_IN, *_ADDED_LATER.values())]
NEVER_CALLED = (hearthfit.Prior, hearthfit.Model, hearthfit.Table, hearthfit.Result)


def entry(name, item):
    """The name, with its arguments and their defaults if it is something that users call."""
    if not callable(item) or item in NEVER_CALLED or (inspect.isclass(item) and issubclass(item, Exception)):
        return name
    arguments = inspect.signature(item).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in arguments if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}".replace("'", '"')


def entries():
    result = hearthfit.Result({}, {})
    members = {name: getattr(hearthfit.Result, name, None) for name in dir(result) if name[0] != "_"}
    return {
        *(entry(name, getattr(hearthfit, name)) for name in hearthfit.__all__),
        *(entry(f"result.{name}", item) for name, item in members.items()),
        *(f"{model}.{name}" for model in MODELS for name in dir(getattr(hearthfit, model)) if name[0] != "_"),
    }


def test_the_first_column_holds_each_public_name_and_nothing_else():
    cells = re.findall(r"^\| (`.*?) \| ", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    shown, real = set(re.findall("`(.*?)`", " ".join(cells))), entries()
    changes = [f"remove `{each}`" for each in shown - real] + [f"add `{each}`" for each in real - shown]
    assert not changes, "\n".join(["In docs/api.md:", *sorted(changes)])
