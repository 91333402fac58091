"""Calibrate stochastic simulators to survey data.

This offers every public name of the five packages, and a module for each built-in model. Each is imported on
first use. Editors and type checkers read __init__.pyi.
"""

import os
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_PACKAGES = ("calibration", "priors", "targets", "simulators", "results")
_MODELS = ("amish", "bangladesh", "bipartite", "catalytic", "households")
_ROOT = os.path.realpath(os.path.join(__file__, os.pardir, os.pardir))


def _refuse_if_hidden() -> None:
    """Raises ImportError if Python would find another module under the name of one of our packages."""
    for name in _PACKAGES:
        file = getattr(sys.modules.get(name), "__file__", None) or getattr(find_spec(name), "origin", None)
        if file and os.path.realpath(file) != os.path.realpath(os.path.join(_ROOT, name, "__init__.py")):
            place = os.path.dirname(file) if os.path.basename(file) == "__init__.py" else file
            raise ImportError(
                f"{place} hides hearthfit's own package '{name}'. "
                f"Rename it, say to my_{os.path.basename(place)}, and start Python again."
            )


@cache
def _package(name: str) -> ModuleType:
    _refuse_if_hidden()  # Again, since a notebook may have changed its folder.
    return import_module(name)


def _find(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("hearthfit")
    if name == "__all__":
        return sorted(each for package in _PACKAGES for each in _package(package).__all__)
    if name in _MODELS:
        return import_module(f"hearthfit.{name}")
    for package in () if name.startswith("_") else map(_package, _PACKAGES):
        if name in package.__all__:
            return getattr(package, name)
    raise AttributeError(f"module 'hearthfit' has no attribute '{name}'")


def __getattr__(name: str) -> object:
    return globals().setdefault(name, _find(name))


def __dir__() -> list[str]:
    return [*_find("__all__"), *_MODELS, "__version__"]


_refuse_if_hidden()
