"""Finds the installed packages that a user's simulator imports, and their versions.

It reads the code and not `sys.modules`, so the answer is the same whichever process ran the simulator.
"""

import contextlib
import dis
import functools
import re
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

from simulators._imports import OUR_PACKAGES, is_users_module, place_of
from simulators._sources import SourceObject, _dependencies, _nested, _sources, _uses, names_in
from targets import DataError
from targets._internal import read_bytes

_MOST_ITEMS = 100  # A longer container holds data.


def package_versions(things: Iterable[Any]) -> dict[str, str]:
    """By the name under which each is installed. `things` are a simulator and its options."""
    names = set(_imports(things)) - {*sys.stdlib_module_names, *OUR_PACKAGES, "__main__"}
    return dict(sorted(each for name in names for each in _providers(name)))


def _imports(things: Iterable[Any]) -> Iterator[str]:
    """The top-level names of the modules that they use, through any of the user's own code."""
    waiting, seen = list(things), set()
    for thing in waiting:
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, SourceObject):
            yield from _in_files(thing.modules, thing.folder, thing.path.parent)
        elif isinstance(thing, ModuleType):
            yield thing.__name__.partition(".")[0]
            if is_users_module(thing.__name__) and (file := vars(thing).get("__file__")):
                yield from _in_files([Path(file)], Path.cwd())
        elif isinstance(thing, FunctionType | type) and not _is_users(thing):
            yield str(thing.__module__).partition(".")[0]
            waiting.append(vars(thing).get("__wrapped__"))
        else:
            if isinstance(thing, FunctionType):
                yield from _late_imports(thing)
            with contextlib.suppress(
                Exception
            ):  # An object that resists a look must not cost a finished fit.
                waiting += _parts(thing)


def _is_users(thing: FunctionType | type) -> bool:
    module = thing.__globals__.get("__name__", "") if isinstance(thing, FunctionType) else thing.__module__
    return module not in sys.modules or is_users_module(module)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, FunctionType):
        parts = [thing.__globals__.get(name) for name in names_in(thing.__code__)]
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is not filled yet.
                parts.append(cell.cell_contents)
        return [*parts, *(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()]
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, BuiltinFunctionType):
        return [sys.modules.get(thing.__module__)]
    if isinstance(thing, type):
        return [*thing.__bases__, *vars(thing).values()]
    if type(thing) in (list, tuple, dict):
        return [*(thing.values() if type(thing) is dict else thing)] if len(thing) <= _MOST_ITEMS else []
    held = getattr(thing, "__dict__", {}).items()
    # Private attributes may be caches, which depend on whether this process has run the simulator.
    public = [each for name, each in held if name[0] != "_" or name == "__wrapped__"]
    return [type(thing), *(public if _is_users(type(thing)) else filter(callable, public))]


def _late_imports(function: FunctionType) -> Iterator[str]:
    steps = (step for code in _nested(function.__code__) for step in dis.get_instructions(code))
    for name in (step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"):
        yield name
        yield from _in_files(_sources(name, None) if name else [], Path.cwd())


def _in_files(files: list[Path], folder: Path, home: Path | None = None) -> Iterator[str]:
    for file in _dependencies(files, folder)[0]:
        with contextlib.suppress(SyntaxError, DataError):
            yield from (name for name in _uses(read_bytes(file))[0] if not (home and _sources(name, home)))


@functools.cache
def _providers(module: str) -> list[tuple[str, str]]:
    """Most packages share their module's name, which spares a search of all that are installed."""
    if not module:
        return []
    namesakes = list(metadata.distributions(name=module))[:1]
    line = re.compile(rf"^{re.escape(module)}(/|\.\w|$)", re.MULTILINE)

    def holds(package: metadata.Distribution) -> bool:
        return bool(line.search(package.read_text("RECORD") or package.read_text("top_level.txt") or ""))

    if place_of(
        module
    ):  # The user's own. Only an editable install, which lists none of its files, has a version.
        found = [each for each in namesakes if not holds(each)]
    else:
        found = [*filter(holds, namesakes)] or [*filter(holds, metadata.distributions())]
    return [(each.name, each.version) for each in found]
