"""The fingerprint of a study: of its files by their bytes, and of its Python objects by their content.

`fingerprint` takes an object's outline: its code, constants, tables and public attributes. Run folders store it,
so its form is fixed, and a change in it makes another study. `contents` takes all the rest too, such as the
dicts and graphs that the code refers to. A change there only sets saved simulations aside.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import random
import sys
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from simulators._internal import SourceObject, files_behind, is_users_module, names_in
from targets import Survey
from targets._internal import read_bytes

UNHASHABLE = "unhashable"
"""How the digest of an object that cannot be hashed begins. It equals no other."""

_DEEPEST = 8
_MOST_NAMES = 1000  # A longer list is data, not names of files.
_SCALARS = {type(None), bool, int, float, complex, str, bytes}
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def file_hashes(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """By name relative to the study's folder, so that a study can move with its runs."""
    return {relative_name(path, folder): hashlib.sha256(read_bytes(path)).hexdigest() for path in paths}


def relative_name(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On Windows, it is on another drive.
        return path.as_posix()


def fingerprint(value: Any) -> str:
    """A digest of a value's outline, which is the same in every process."""
    return hashlib.sha256(repr(_outline(value, 0)).encode()).hexdigest()[:16]


def contents(values: Mapping[str, Any], *, files: bool = True) -> dict[str, str]:
    """A digest of each value, and of each variable that a user's function among them refers to, by name.

    With `files`, also of each file that the user's code among them names or imports.
    """
    found: dict[str, str] = {}
    waiting, seen = list(values.items()), set()
    met: list[Any] = []
    for name, value in waiting:
        if (name, id(value)) not in seen:
            seen.add((name, id(value)))
            try:
                found[name] = found.get(name, "") + _content(value, waiting, met if files else None)
            except Exception:
                found[name] = f"{UNHASHABLE} {uuid.uuid4().hex}"
    for file in sorted(files_behind(met)) if met else ():
        with contextlib.suppress(OSError), file.open("rb") as stream:
            name = f"the file {file.name}"
            found[name] = found.get(name, "") + hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    return found


def _leaf(value: Any) -> Any:
    """What stands for a value that holds no other objects. None for any other."""
    if value is None or isinstance(value, str | bytes | int | float | np.generic | SourceObject):
        return repr(value)
    if isinstance(value, Path):
        return value.name
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return None


def _outline(value: Any, depth: int) -> Any:
    if (leaf := _leaf(value)) is not None or depth >= _DEEPEST:
        return leaf
    outline = functools.partial(_outline, depth=depth + 1)
    value = getattr(value, "py_func", value) if not isinstance(value, ModuleType) else value
    if isinstance(value, Mapping):
        return [(str(key), outline(item)) for key, item in value.items()]
    if isinstance(value, list | tuple | np.ndarray):
        return [outline(item) for item in value]
    if isinstance(value, functools.partial):
        return outline([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return value.__name__, outline(value.__self__)
    if isinstance(value, FunctionType | type | ModuleType):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        return outline(_definition(value)) if is_users_module(module) else value.__name__
    attributes = _uncached(value, getattr(value, "__dict__", {}))
    state = {name: item for name, item in attributes.items() if not name.startswith("_")}
    if isinstance(value, Survey) and (value.groups or value.has_index):
        state |= {"groups": value.groups, "by_group": value.by_group}
    return outline([type(value), state])


def _definition(value: Any) -> list[Any]:
    """A user's code, with the constants, data and other code that a function refers to."""
    if not isinstance(value, FunctionType):
        return [item for item in vars(value).values() if isinstance(item, FunctionType)]
    used = [*(value.__globals__.get(name) for name in names_in(value.__code__)), *_closure(value).values()]
    inputs = [item for item in used if not isinstance(item, list | dict) and item is not value]
    return [_text(value.__code__, value), value.__defaults__, *inputs]


def _content(value: Any, variables: list[tuple[str, Any]], met: list[Any] | None) -> str:
    """Hash a value and all that it holds.

    The variables that its functions refer to join `variables`, and whatever could lead to a file joins `met`.
    """
    digest, waiting = hashlib.sha256(), [value]
    seen: dict[int, tuple[int, Any]] = {}  # It holds each object, so that its id is not given to another.
    while waiting:
        item = waiting.pop()
        if type(item) in (list, tuple) and _SCALARS.issuperset(map(type, item)):
            piece = item
        elif id(item) in seen:
            piece = "again", seen[id(item)][0]
        elif (piece := _leaf(item)) is None:
            if not isinstance(item, tuple):  # Whether equal tuples are one object is chance.
                seen[id(item)] = len(seen), item
            parts = _parts(item, variables)
            waiting += parts
            piece = type(item).__name__, len(parts)
        digest.update(repr(piece).encode())
        if met is not None:
            met += filter(_may_lead_to_a_file, item if piece is item and len(item) < _MOST_NAMES else [item])
    return digest.hexdigest()[:16]


def _may_lead_to_a_file(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return _is_users(value.__globals__.get("__name__", ""))
    return isinstance(value, Path | SourceObject) or (isinstance(value, str) and "." in value)


def _parts(value: Any, variables: list[tuple[str, Any]]) -> list[Any]:
    """What a value is made of. Raises if it cannot be taken apart, as an open connection cannot."""
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return [list(value), list(value.values())]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, _GENERATORS):  # Its state is no setting. Replays show whether it repeats.
        return []
    if isinstance(value, Survey):
        return [fingerprint(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, ModuleType):
        return [value.__name__, vars(value).get("simulate")]
    if isinstance(value, type):
        own = vars(value).items() if _is_users(value.__module__) else ()
        kept = {name: each for name, each in own if name[0] != "_" or _is_method(each)}
        return [value.__qualname__, value.__bases__ if kept else value.__module__, kept]
    if isinstance(value, FunctionType) and _is_users(value.__globals__.get("__name__", "")):
        variables += _variables(value)
        return [_text(value.__code__), value.__defaults__, value.__kwdefaults__]
    holds_more = isinstance(value, functools.partial | MethodType) or _is_users(type(value).__module__)
    if callable(value) and not holds_more and "__wrapped__" in getattr(value, "__dict__", ()):
        return [value.__wrapped__]
    if isinstance(value, FunctionType):
        variables += _closure(value).items() if "<locals>" in value.__qualname__ else ()
        return [value.__module__, value.__qualname__]
    if isinstance(value, functools.cached_property):
        return [value.func]
    reducer: Any = cloudpickle.Pickler.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    make, arguments, state, items, pairs = [*reduced, None, None, None][:5]
    state = _uncached(value, state) if type(state) is dict else state
    return [getattr(make, "__name__", ""), arguments, state, list(items or ()), list(pairs or ())]


def _is_users(module: str) -> bool:
    return module not in sys.modules or is_users_module(module)


def _is_method(value: Any) -> bool:
    return isinstance(value, FunctionType) and value.__name__ != "__annotate__"


def _uncached(owner: Any, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that appear once they are looked at, as a graph's views do."""
    return {
        name: each
        for name, each in attributes.items()
        if not isinstance(getattr(type(owner), str(name), None), functools.cached_property)
    }


def _variables(function: FunctionType) -> list[tuple[str, Any]]:
    """What a function refers to: globals, enclosed variables, and attributes of the user's modules."""
    names, scope = dict.fromkeys(names_in(function.__code__)), function.__globals__
    found = [*((name, scope[name]) for name in names if name in scope), *_closure(function).items()]
    modules = set()
    for prefix, module in found:
        if isinstance(module, ModuleType) and _is_users(module.__name__) and module not in modules:
            modules.add(module)
            found += [(f"{prefix}.{name}", vars(module)[name]) for name in names if name in vars(module)]
    return [(f"`{name}`", value) for name, value in found if name not in ("__file__", "__name__")]


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not filled yet.
            found[name] = cell.cell_contents
    return found


def _text(code: CodeType, function: FunctionType | None = None) -> Any:
    try:
        return inspect.getsource(function or code)
    except (OSError, TypeError):
        return code.co_code, code.co_names, code.co_consts
