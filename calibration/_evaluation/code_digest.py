"""Digests of the code behind a simulation, so that old code never answers for new.

They reach further than a study's identity does: into installed packages, hearthfit itself, and the dicts and
lists that a function reads. A change here does not refuse a run folder. It only sets its saved work aside.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from simulators._internal import OUR_PACKAGES, SourceObject, is_users_module, names_in

RECORDED_LIBRARIES = ("numpy", "scipy", "numba", "pandas")
"""A run records their versions instead."""

_ROOT = Path(__file__).parents[2]
_SIMULATING = (
    "targets",
    "simulators",
    *(f"calibration/{part}" for part in ("_evaluation", "_fitters", "_commands")),
)
_PASSED_OVER = {*sys.stdlib_module_names, *RECORDED_LIBRARIES, *OUR_PACKAGES, "matplotlib", "pytest"}
_CODE_SUFFIXES = (".py", ".so", ".pyd", ".dll", ".dylib")
_MOST_FILES_READ = 300
_LARGEST_FILE_READ = 20_000_000
_IMPORT = re.compile(rb"^[ \t]*(?:from[ \t]+(\w+)[\w. \t]*import|import[ \t]+([\w., \t]+))", re.MULTILINE)
_CHANGING = {
    "append",
    "appendleft",
    "extend",
    "insert",
    "add",
    "update",
    "setdefault",
    "pop",
    "clear",
    "remove",
}


@functools.cache
def our_code() -> str:
    """The parts of hearthfit that decide what a simulation gives back."""
    files = [file for part in _SIMULATING for file in _files(_ROOT / part, (".py", ".csv", ".toml"))]
    return _hashed(file.read_bytes().replace(b"\r\n", b"\n") for file in files)


def code_of(item: Any) -> str:
    """An object's code and all that the code reads, as far as Python can see it."""
    walk = _Walk()
    parts = list(walk.value(item))
    return _hashed([*parts, *_packages(walk.defining, walk.imported)])


class _Walk:
    """Follows the user's own code name by name, so that editing the rest of a script changes nothing."""

    def __init__(self) -> None:
        self.defining: set[str] = set()
        self.imported: set[str] = set()
        self._seen: dict[Any, Any] = {}

    def value(self, item: Any, names: tuple[str, ...] = ()) -> Iterator[Any]:
        """`names` are those in the code that refers to the item: what it may read from a module."""
        if item is None or isinstance(item, str | bytes | int | float | complex | np.generic | range):
            yield item
        elif isinstance(item, Path):
            yield item.name
        elif isinstance(item, np.ndarray) and item.dtype != object:
            yield item.shape, item.dtype, hashlib.sha256(item.tobytes()).digest()
        elif isinstance(item, pd.DataFrame | pd.Series | pd.Index):
            yield (item.to_series() if isinstance(item, pd.Index) else item).to_csv()
        elif (visit := (id(item), names if isinstance(item, ModuleType) else ())) not in self._seen:
            self._seen[visit] = item  # Kept, so that its id is not given to another.
            with contextlib.suppress(RecursionError):
                yield from self._compound(item, names)

    def _compound(self, item: Any, names: tuple[str, ...]) -> Iterator[Any]:
        parts: Any
        if isinstance(item, SourceObject):
            self.imported |= {name for file in item.modules for name in _imports(file.read_bytes())}
            parts = ()
        elif isinstance(item, FunctionType | type | ModuleType):
            parts = self._definition(item, names)
        elif isinstance(item, Mapping):
            parts = [part for pair in item.items() for part in pair]
        elif isinstance(item, list | tuple | np.ndarray):
            parts = item.tolist() if isinstance(item, np.ndarray) else item
            parts = parts if isinstance(parts, list | tuple) else [parts]
        elif isinstance(item, set | frozenset):
            parts = sorted(_hashed(self.value(each)) for each in item)
        elif isinstance(item, functools.partial):
            parts = item.func, item.args, item.keywords
        elif inspect.ismethod(item):
            parts = item.__func__, item.__self__
        elif inner := next(
            filter(None, (_attribute(item, n) for n in ("py_func", "__wrapped__", "fget", "func"))), None
        ):
            parts = [inner]
        else:
            parts = type(item), _state(item)
        yield len(parts)
        for part in parts:
            yield from self.value(*part) if isinstance(part, _Named) else self.value(part)

    def _definition(self, item: Any, names: tuple[str, ...]) -> list[Any]:
        module = item.__name__ if isinstance(item, ModuleType) else item.__module__ or ""
        closure = _closure(item) if isinstance(item, FunctionType) else {}
        if module in sys.modules and not is_users_module(module):
            (self.imported if isinstance(item, ModuleType) else self.defining).add(module.partition(".")[0])
            file = (
                getattr(sys.modules[module], "__file__", None) if module.startswith("calibration.") else None
            )
            return [module, getattr(item, "__qualname__", ""), file and Path(file).read_bytes(), closure]
        if isinstance(item, ModuleType):
            return [_Named((vars(item)[name], names)) for name in names if name in vars(item)]
        if isinstance(item, type):
            written = set().union(
                *(_changed(each) for each in vars(item).values() if isinstance(each, FunctionType))
            )
            own = {
                name: each for name, each in vars(item).items() if name not in written and name != "_abc_impl"
            }
            return [
                item.__bases__,
                {name: each for name, each in own.items() if name[:2] != "__" or callable(each)},
            ]
        names, logs = tuple(names_in(item.__code__)), _changed(item)
        self.imported |= _imports(_source(item).encode())
        read = {name: item.__globals__[name] for name in names if name in item.__globals__} | closure
        inputs = [
            type(each) if name in logs and not isinstance(each, ModuleType) else _Named((each, names))
            for name, each in read.items()
        ]
        return [_instructions(item.__code__), item.__defaults__, item.__kwdefaults__, *inputs]


class _Named(tuple[Any, tuple[str, ...]]):
    """A value, and the names in the code that refers to it."""


def _attribute(item: Any, name: str) -> Any:
    wraps = isinstance(item, property | functools.cached_property | staticmethod | classmethod)
    return (
        getattr(item, name, None)
        if wraps or (callable(item) and name in ("py_func", "__wrapped__"))
        else None
    )


def _state(item: Any) -> dict[str, Any]:
    """An object's attributes. A private one counts only if `__init__` made it from something: it is no counter."""
    kind = type(item)
    if kind.__module__.partition(".")[0] in sys.stdlib_module_names and kind.__name__ != "SimpleNamespace":
        return {"text": str(item)} if kind.__module__ in ("datetime", "decimal", "fractions") else {}
    methods = [
        each for base in kind.__mro__ for each in vars(base).values() if isinstance(each, FunctionType)
    ]
    own = [each for each in methods if is_users_module(each.__module__ or "")]
    made = {
        target.attr
        for method in own
        if method.__name__ == "__init__"
        for node in _nodes(method)
        if isinstance(node, ast.Assign | ast.AnnAssign)
        and any(isinstance(part, ast.Name) for part in ast.walk(node.value or ast.Pass()))
        for target in ast.walk(node)
        if isinstance(target, ast.Attribute) and isinstance(target.ctx, ast.Store)
    }
    logs = set().union(*(_changed(each) for each in own if each.__name__ != "__init__"))
    slots = {name: getattr(item, name, None) for name in getattr(kind, "__slots__", ()) if name[:2] != "__"}
    found = {**slots, **getattr(item, "__dict__", {})}
    return {
        name: each for name, each in found.items() if name not in logs and (name[0] != "_" or name in made)
    }


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not filled yet.
            found[name] = cell.cell_contents
    return found


def _changed(function: FunctionType) -> set[str]:
    """The names and attributes that a function adds to or assigns: logs and caches, rather than inputs."""
    found: set[str] = set()
    for node in _nodes(function):
        target: Any = None
        if isinstance(node, ast.Global | ast.Nonlocal):
            found.update(node.names)
        elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Attribute):
            target = node.target
        elif isinstance(node, ast.Assign) and not isinstance(node.value, ast.Name):  # That would be a setter.
            target = next((each for each in node.targets if getattr(each, "attr", "").startswith("_")), None)
        elif (isinstance(node, ast.Subscript) and not isinstance(node.ctx, ast.Load)) or (
            isinstance(node, ast.Attribute) and node.attr in _CHANGING
        ):
            target = node.value
        found.update(filter(None, [getattr(target, "id", None), getattr(target, "attr", None)]))
    return found


def _source(function: FunctionType) -> str:
    try:
        return textwrap.dedent(inspect.getsource(function.__code__))
    except (OSError, TypeError, SyntaxError):
        return ""


def _nodes(function: FunctionType) -> Iterator[ast.AST]:
    with contextlib.suppress(SyntaxError):  # A lambda's line need not be a whole statement.
        yield from ast.walk(ast.parse(_source(function)))


def _instructions(code: CodeType) -> list[Any]:
    constants = [_instructions(each) if isinstance(each, CodeType) else each for each in code.co_consts]
    return [code.co_code, code.co_names, constants]


def _packages(defining: set[str], imported: set[str]) -> Iterator[Any]:
    """The files of these packages, and of those that they import. A large one that is only imported counts by
    the names and sizes of its files, and is not followed."""
    waiting = sorted((defining | imported) - _PASSED_OVER)
    for name in waiting:
        files = _package_files(name)
        if len(files) > _MOST_FILES_READ and name not in defining:
            yield [(file.name, file.stat().st_size) for file in files]
            continue
        for file in files:
            content = file.read_bytes() if file.stat().st_size < _LARGEST_FILE_READ else b""
            yield file.name, file.stat().st_size, hashlib.sha256(content).digest()
            if file.suffix == ".py":
                waiting += sorted(_imports(content) - _PASSED_OVER - set(waiting))


def _package_files(name: str) -> list[Path]:
    """All of an installed package. Of any other only the code, since results may be written beside it."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return []
    places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    return [
        file
        for place in filter(None, places)
        for file in _files(Path(place), ("",) if "-packages" in place else _CODE_SUFFIXES)
    ]


def _files(place: Path, suffixes: tuple[str, ...]) -> list[Path]:
    found = [place] if place.is_file() else []
    for folder, folders, names in os.walk(place):
        folders[:] = sorted(name for name in folders if name != "__pycache__" and name[0] != ".")
        found += [Path(folder, name) for name in sorted(names) if name.endswith(suffixes)]
    return [file for file in found if file.is_file()]


def _imports(source: bytes) -> set[str]:
    listed = (name for first, others in _IMPORT.findall(source) for name in (first or others).split(b","))
    return {found[0].decode() for name in listed if (found := re.search(rb"\w+", name))}


def _hashed(parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(part).encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]
