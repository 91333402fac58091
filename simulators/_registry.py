"""Finds simulators by name: the built-in ones, then those of other installed packages."""

from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from targets import DataError
from targets._internal import suggest

ENTRY_POINT_GROUP = "hearthfit.simulators"
_BUILT_IN = ("simulators.households", "simulators.bipartite", "simulators.bangladesh", "simulators.amish")
_ADDED_LATER = {"catalytic": "simulators.catalytic"}
"""A plug-in may have had one of these names first, and then it keeps the name."""


def _built_in() -> Iterator[tuple[str, Any]]:
    for package in _BUILT_IN:
        yield from import_module(package)._MODELS.items()


def simulator_names() -> list[str]:
    """Every name that a study's `use` may give."""
    plug_ins = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return (
        [name for name, _ in _built_in()] + [name for name in _ADDED_LATER if name not in plug_ins] + plug_ins
    )


def find_simulator(name: str) -> Any:
    """The Model class, function or object that is registered under a name."""
    for known, model in () if name in _ADDED_LATER else _built_in():
        if known == name:
            return model
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            return entry.load()
        except Exception as error:
            raise DataError(
                f"The plug-in simulator '{name}' ({entry.value}) fails to load: {error}"
            ) from error
    if name in _ADDED_LATER:
        return import_module(_ADDED_LATER[name])._MODELS[name]
    raise DataError(
        f"There is no simulator named '{name}'. {suggest(name, simulator_names())} "
        "For a function of your own, write 'model.py:simulate'."
    )
